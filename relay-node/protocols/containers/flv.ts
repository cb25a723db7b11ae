// FLV. H.264, AAC, MP3 and G.711 have their classic tags; the other codecs have those of Enhanced RTMP.
import { ascii, joined, type Pieces, sizeOf, uints } from '../../../shared/media/bytes.ts';
import { configOf, type TrackDescription, toMs } from '../../../shared/media/track.ts';
import { EMPTY } from '../bytes.ts';
import { type Metadata, serializeMetadata, serializeOnMetaData } from '../flv/metadata.ts';
import { serializeTagPrefix, type TagHeading } from '../flv/serialize-tag.ts';
import { FLV_CODECS, type FlvCodec, type MediaTag } from '../flv/tag.ts';
import { type Container, OPUS_HEAD } from './container.ts';

const TAG = { audio: 8, video: 9, script: 18 } as const;
const TAG_HEADER_BYTES = 11;
const CODECS: readonly FlvCodec[] = ['H264', 'H265', 'VP9', 'AV1', 'AAC', 'MP3', 'opus', 'PCMA', 'PCMU'];

export const FLV: Container = {
  codecs: CODECS,
  header(tracks, ending) {
    const { width = 0, height = 0 } = tracks[0] ?? {};
    const configs = tracks.flatMap((track) => {
      const config = track.codec === 'opus' ? OPUS_HEAD : configOf(track);
      const prefix = prefixOf(track, (codec) => ({ type: 'config', codec }));
      return config.length > 0 ? tag(tagTypeOf(track), 0, prefix, config) : [];
    });
    const about = serializeOnMetaData({ duration: (ending?.durationMs ?? 0) / 1000, width, height });
    return [...flvHeader(tracks), ...tag(TAG.script, 0, [], about), ...configs];
  },
  createMuxer: (tracks) => (batch) =>
    batch.flatMap((sample) => {
      const { track: place, time, compositionOffset, keyframe, data } = sample;
      const track = tracks[place];
      if (!track) return [];
      const timeMs = Math.round(toMs(tracks, place, time));
      const compositionOffsetMs = Math.round(toMs(tracks, place, time + compositionOffset)) - timeMs;
      const [before, ...stored] = tag(
        tagTypeOf(track),
        timeMs,
        prefixOf(track, (codec) => ({ type: 'frame', codec, keyframe, compositionOffsetMs })),
        data,
      );
      return { sample, before: [before], stored };
    }),
};

export function flvHeader(tracks: readonly { readonly kind: string }[]): Pieces {
  const kinds = tracks.reduce((flags, { kind }) => flags | (kind === 'audio' ? 4 : 1), 0);
  return [ascii('FLV'), uints(1, 1, kinds), uints(4, 9, 0)];
}

/** Empty for one that FLV cannot carry. */
export function mediaTag(media: MediaTag, timeMs: number): Pieces {
  const prefix = serializeTagPrefix(media);
  return prefix ? tag(tagTypeOf(FLV_CODECS[media.codec]), timeMs, [prefix], 'data' in media ? media.data : EMPTY) : [];
}

export function metadataTag(metadata: Metadata): Pieces {
  return tag(TAG.script, 0, [], serializeMetadata(metadata));
}

function tagTypeOf({ kind }: { readonly kind: string }): number {
  return kind === 'video' ? TAG.video : TAG.audio;
}

function prefixOf(track: TrackDescription, headingFor: (codec: FlvCodec) => TagHeading): Pieces {
  const codec = CODECS.find((name) => name === track.codec);
  const prefix = codec && serializeTagPrefix(headingFor(codec));
  return prefix ? [prefix] : [];
}

function tag(type: number, timeMs: number, prefix: Pieces, data: Uint8Array): [Uint8Array, Uint8Array, Uint8Array] {
  const size = sizeOf(prefix) + data.length;
  // The time's high byte follows its low three.
  const header = [uints(1, type), uints(3, size, timeMs), uints(1, Math.floor(timeMs / 2 ** 24)), uints(3, 0)];
  return [joined([...header, ...prefix]), data, uints(4, TAG_HEADER_BYTES + size)];
}
