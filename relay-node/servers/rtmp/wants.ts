// Which codecs go to a peer as they are. Any other is converted to H.264 or AAC, which every peer has.
import { readRtmpNames } from '../../../shared/locators/rtmp-names.ts';
import { codecsNamed } from '../../codecs/named.ts';
import { FLV_CODEC_NAMES, FLV_CODECS, type FlvCodec } from '../../protocols/flv/tag.ts';
import type { RtmpRequest } from '../../protocols/rtmp/commands.ts';
import type { Wants } from '../../stream/conversion/needs.ts';

const UNIVERSAL: readonly FlvCodec[] = ['H264', 'AAC', 'MP3'];
/** Legacy tags carry it, but few peers play it. */
const G711: readonly FlvCodec[] = ['PCMA', 'PCMU'];

/**
 * FFmpeg, and so most players, reads enhanced video and lists nothing, and its `connect` is the same as it was before it
 * could. So video is not transcoded on a guess: a player that is too old says `?codecs=h264`. Sound is cheap to convert.
 */
export function wantsOfPlayer(request: RtmpRequest, listed: readonly FlvCodec[] | undefined): Wants {
  return wantsOfFlv(readRtmpNames({ ...request, key: request.streamKey }).parameters.get('codecs'), listed);
}

/** `named` is the player's `?codecs=`. */
export function wantsOfFlv(named: string | undefined, listed?: readonly FlvCodec[]): Wants {
  if (named !== undefined) return wants(codecsNamed(named, FLV_CODEC_NAMES), G711);
  return wants(['FLV1', ...(listed ?? ['H265', 'AV1', 'VP9'])], G711);
}

/** Ingest servers drop what they do not know without a word, and few know more than H.264 and H.265. */
export function wantsOfDestination(listed: readonly FlvCodec[] | undefined): Wants {
  return listed ? wants(listed, ['FLV1', ...G711]) : wants(['H265'], ['AV1', 'VP9', 'FLV1', ...G711]);
}

function wants(taken: readonly FlvCodec[], tolerated: readonly FlvCodec[]): Wants {
  const all = [...new Set([...UNIVERSAL, ...taken])];
  const [video, audio] = ['video', 'audio'].map((kind) => all.filter((codec) => FLV_CODECS[codec].kind === kind));
  return { video, audio, tolerated };
}
