// How long audio frames last, and what silence is, in each codec.
import type { Codec } from './catalog.ts';

export const SILENCE_MS = 20;

/** By the configuration in the first byte (RFC 6716 §3.1). */
const OPUS_FRAME_MS = [...repeat([10, 20, 40, 60], 3), ...repeat([10, 20], 2), ...repeat([2.5, 5, 10, 20], 4)];
const MAX_OPUS_PACKET_MS = 120;
/** G.711 and G.722 alike. */
const PCM_BYTES_PER_MS = 8;

/** Opus's is a stereo CELT frame with its silence flag set. */
const SILENCES: Partial<Record<Codec, Buffer>> = {
  opus: Buffer.of(0xfc, 0xff, 0xfe),
  PCMU: Buffer.alloc(SILENCE_MS * PCM_BYTES_PER_MS, 0xff),
  PCMA: Buffer.alloc(SILENCE_MS * PCM_BYTES_PER_MS, 0xd5),
  G722: Buffer.alloc(SILENCE_MS * PCM_BYTES_PER_MS, 0xfa),
};

export function silenceIn(codec: Codec): Buffer {
  return SILENCES[codec] ?? Buffer.alloc(0);
}

/** 0 for a frame with no sound in it: one that is malformed, or that an Opus encoder sends now and then during DTX. */
export function durationMsOf(codec: Codec, frame: Buffer): number {
  if (codec !== 'opus') return frame.length / PCM_BYTES_PER_MS;
  if (frame.length <= 2) return 0;
  const first = frame.readUInt8(0);
  const frames = [1, 2, 2, frame.readUInt8(1) & 0x3f][first & 0x03] ?? 0;
  const durationMs = frames * (OPUS_FRAME_MS[first >> 3] ?? 0);
  return durationMs <= MAX_OPUS_PACKET_MS ? durationMs : 0;
}

function repeat(values: readonly number[], times: number): number[] {
  return Array.from({ length: times }, () => values).flat();
}
