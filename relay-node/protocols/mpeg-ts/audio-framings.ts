// How each audio codec's frames are told apart in an elementary stream.
import {
  type AacConfig,
  ADTS_HEADER_BYTES,
  adtsFrameBytes,
  LoasReader,
  loasFrameBytes,
  readAdts,
} from '../../codecs/aac.ts';
import { AC3_HEADER_BYTES, readAc3Header } from '../../codecs/ac3.ts';
import { durationMsOf } from '../../codecs/audio.ts';
import { CODECS } from '../../codecs/catalog.ts';
import { MPEG_AUDIO_HEADER_BYTES, readMpegAudioHeader } from '../../codecs/mpeg-audio.ts';
import { MalformedError } from '../malformed.ts';
import type { TrackFormat, TsAudioCodec } from './events.ts';

/** The most that is held for a frame. Only Opus and E-AC-3 can claim more. */
export const MAX_AUDIO_FRAME_BYTES = 2 ** 16;
/** Sound in 7.1 takes two. */
export const MAX_EAC3_SUBSTREAMS = 16;

const OPUS_FLAG = { startTrim: 0x10, endTrim: 0x08, extension: 0x04 } as const;
const OPUS_TRIM_BYTES = 2;
/** `durationMsOf` takes anything shorter for a pause, which here still has its length. */
const MIN_SOUNDING_OPUS_BYTES = 3;

export interface Sound {
  readonly codec: TsAudioCodec;
  readonly data: Buffer;
  readonly sampleRate: number;
  readonly channels: number;
  readonly samples: number;
  readonly aac?: AacConfig;
}

export interface AudioFraming {
  /** The fewest bytes that `measure` needs. */
  readonly headerBytes: number;
  /**
   * The length of the frame at `at`, or nothing if none begins there. Where the bytes end too soon to tell, a length
   * that runs past them.
   */
  measure(bytes: Buffer, at: number, endsPacket: boolean): number | undefined;
  /** What one frame holds; nothing while it lacks a configuration. Throws `MalformedError`. */
  read(frame: Buffer): Sound[];
}

export function audioFramingFor(format: TrackFormat & { readonly kind: 'audio' }): AudioFraming {
  if (format.codec === 'opus') return opusFraming(format.channels);
  if (format.codec === 'AAC') return aacFraming();
  return format.codec === 'AC3' || format.codec === 'EAC3' ? ac3Framing(format.codec === 'EAC3') : MPEG_AUDIO_FRAMING;
}

/** Takes ADTS and LOAS alike, because some encoders announce one and send the other. */
function aacFraming(): AudioFraming {
  const loas = new LoasReader();
  let latest: AacConfig | undefined;
  return {
    headerBytes: ADTS_HEADER_BYTES,
    measure: (bytes, at) => adtsFrameBytes(bytes, at) ?? loasFrameBytes(bytes, at),
    read(frame) {
      const raw = frame[0] === 0xff ? readAdts(frame, latest) : loas.read(frame);
      if (!raw) return [];
      latest = raw.config;
      const { sampleRate, channels, samplesPerFrame: samples } = raw.config;
      return raw.frames.map((data) => ({ codec: 'AAC', data, sampleRate, channels, samples, aac: raw.config }));
    },
  };
}

const MPEG_AUDIO_FRAMING: AudioFraming = {
  headerBytes: MPEG_AUDIO_HEADER_BYTES,
  measure: (bytes, at) => readMpegAudioHeader(bytes, at)?.frameBytes,
  read: (data) => [{ ...required(readMpegAudioHeader(data, 0)), data }],
};

/** A frame of E-AC-3 includes the substreams that follow it. The first may itself be plain AC-3. */
function ac3Framing(isEnhanced: boolean): AudioFraming {
  return {
    headerBytes: AC3_HEADER_BYTES,
    measure(bytes, at, endsPacket) {
      const first = readAc3Header(bytes, at);
      if (!first || first.isSubstream) return undefined;
      if (first.codec === 'AC3' && !isEnhanced) return first.frameBytes;
      let end = at + first.frameBytes;
      for (let substreams = 1; end + AC3_HEADER_BYTES <= bytes.length; substreams++) {
        const next = readAc3Header(bytes, end);
        if (!next?.isSubstream) return end - at;
        if (substreams === MAX_EAC3_SUBSTREAMS) return Number.POSITIVE_INFINITY;
        end += next.frameBytes;
      }
      return (endsPacket && end === bytes.length ? end : Math.max(end, bytes.length + 1)) - at;
    },
    read(data) {
      const header = required(readAc3Header(data, 0));
      return [{ ...header, codec: isEnhanced ? 'EAC3' : header.codec, data }];
    },
  };
}

function opusFraming(channels: number): AudioFraming {
  const sampleRate = CODECS.opus.clockRate;
  return {
    headerBytes: 3,
    measure(bytes, at) {
      const control = readOpusControl(bytes, at);
      return control && control.headerBytes + control.payloadBytes;
    },
    read(frame) {
      const data = frame.subarray(required(readOpusControl(frame, 0)).headerBytes);
      const padded = data.length < MIN_SOUNDING_OPUS_BYTES ? Buffer.concat([data], MIN_SOUNDING_OPUS_BYTES) : data;
      const samples = (durationMsOf('opus', padded) * sampleRate) / 1000;
      if (data.length === 0 || samples === 0) throw new MalformedError('an Opus packet has no length');
      return [{ codec: 'opus', data, sampleRate, channels, samples }];
    },
  };
}

/** The opus_control_header of the Opus mapping for MPEG-TS. Its trims are passed over. */
function readOpusControl(bytes: Buffer, start: number): { headerBytes: number; payloadBytes: number } | undefined {
  const flags = bytes[start + 1] ?? 0;
  if (bytes[start] !== 0x7f || flags >> 5 !== 0x07) return undefined;
  let at = start + 2;
  let payloadBytes = 0;
  for (let part = 255; part === 255 && payloadBytes <= MAX_AUDIO_FRAME_BYTES; payloadBytes += part)
    part = bytes[at++] ?? 0;
  if (flags & OPUS_FLAG.startTrim) at += OPUS_TRIM_BYTES;
  if (flags & OPUS_FLAG.endTrim) at += OPUS_TRIM_BYTES;
  if (flags & OPUS_FLAG.extension) at += 1 + (bytes[at] ?? 0);
  return { headerBytes: at - start, payloadBytes };
}

function required<T>(header: T | undefined): T {
  if (!header) throw new MalformedError('an audio frame has no header');
  return header;
}
