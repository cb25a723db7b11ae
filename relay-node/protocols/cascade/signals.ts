// What a sealed datagram holds. A kind that is not known is ignored, and so are bytes after the last known field.
// Segments go down and reports go up. Once the child has a message of its own, the same also go the other way.
import { ByteReader, uint, vector } from '../bytes.ts';
import { MAX_PLAIN_BYTES } from './cipher.ts';

const KIND = { segment: 0, heartbeat: 1, report: 2, goodbye: 3 } as const;
const SEGMENT_HEADER_BYTES = 11;
export const MAX_SEGMENT_BYTES = MAX_PLAIN_BYTES - SEGMENT_HEADER_BYTES;
/** In one report. Later ones wait until these are repaired. */
export const MAX_GAPS = 256;
/** Segments that are sent and not acknowledged, and so also those that wait behind a gap: 19 MB. */
export const WINDOW_SEGMENTS = 16_384;
/** The parent's clock, in milliseconds, wraps at this. */
export const STAMP_RANGE = 2 ** 32;

export interface Gap {
  readonly first: number;
  readonly count: number;
}

export interface Report {
  /** Every segment before this one has come. */
  readonly acknowledged: number;
  readonly gaps: readonly Gap[];
  /** The latest stamp, plus the time since it came. */
  readonly echo: number;
  readonly viewers: number;
  /** How many there have been, so that none is lost with its report. */
  readonly keyframeRequests: number;
}

export type Signal =
  | { readonly is: 'segment'; readonly stamp: number; readonly sequence: number; readonly bytes: Buffer }
  /** `sequence` is that of the next segment. */
  | { readonly is: 'heartbeat'; readonly stamp: number; readonly sequence: number }
  | ({ readonly is: 'report' } & Report)
  /** Unless it is final, the child may call again. */
  | { readonly is: 'goodbye'; readonly isFinal: boolean };

export function writeSignal(signal: Signal): Buffer {
  if (signal.is === 'goodbye') return Buffer.of(KIND.goodbye, Number(signal.isFinal));
  if (signal.is === 'report') {
    const { acknowledged, gaps, echo, viewers, keyframeRequests } = signal;
    const listed = gaps.flatMap(({ first, count }) => [uint(2, first - acknowledged), uint(2, count)]);
    const fields = [uint(4, echo), uint(6, acknowledged), uint(4, viewers), uint(4, keyframeRequests)];
    return Buffer.concat([uint(1, KIND.report), ...fields, vector(2, ...listed)]);
  }
  const plain = Buffer.allocUnsafe(SEGMENT_HEADER_BYTES + (signal.is === 'segment' ? signal.bytes.length : 0));
  plain.writeUIntBE(signal.sequence, plain.writeUInt32BE(signal.stamp, plain.writeUInt8(KIND[signal.is])), 6);
  if (signal.is === 'segment') signal.bytes.copy(plain, SEGMENT_HEADER_BYTES);
  return plain;
}

/** Throws `MalformedError`. */
export function readSignal(plain: Buffer): Signal | undefined {
  const reader = new ByteReader(plain);
  switch (reader.uint(1)) {
    case KIND.segment:
      return { is: 'segment', stamp: reader.uint(4), sequence: reader.uint(6), bytes: reader.rest() };
    case KIND.heartbeat:
      return { is: 'heartbeat', stamp: reader.uint(4), sequence: reader.uint(6) };
    case KIND.report: {
      const [echo, acknowledged] = [reader.uint(4), reader.uint(6)];
      const [viewers, keyframeRequests] = [reader.uint(4), reader.uint(4)];
      const gaps = new ByteReader(reader.vector(2)).each((gap) => ({
        first: acknowledged + gap.uint(2),
        count: gap.uint(2),
      }));
      return { is: 'report', echo, acknowledged, viewers, keyframeRequests, gaps };
    }
    case KIND.goodbye:
      return { is: 'goodbye', isFinal: reader.uint(1) !== 0 };
    default:
      return undefined;
  }
}
