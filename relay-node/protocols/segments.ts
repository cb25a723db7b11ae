// Media in segments, as HLS and DASH both describe it. Times count from the origin of the presentation.
import type { TrackDescription } from '../../shared/media/track.ts';

/** A stretch with one publisher and one format: a discontinuity sequence in HLS, a Period in DASH. */
export interface Epoch {
  readonly number: number;
  readonly startMs: number;
}

/** What a player needs before the segments of one epoch. */
export interface Header {
  readonly tracks: readonly TrackDescription[];
  /** Empty for a format that has none. */
  readonly bytes: Buffer;
}

export interface Part {
  readonly bytes: Buffer;
  readonly durationMs: number;
  /** It has a frame that a decoder can start at. */
  readonly isIndependent: boolean;
}

export interface Segment {
  readonly number: number;
  readonly epoch: Epoch;
  readonly header: Header;
  readonly startMs: number;
  /** Of its parts so far. */
  readonly durationMs: number;
  readonly byteLength: number;
  readonly frames: number;
  readonly parts: readonly Part[];
  readonly isWhole: boolean;
}

/** What never changes while a presentation lasts. */
export interface Timing {
  /** The Unix time of its origin. */
  readonly originAtMs: number;
  /** No segment is longer, when rounded to whole seconds. */
  readonly targetSeconds: number;
  /** No part is longer. */
  readonly partMs: number;
}

/** A segment may exceed the target by this much, and still round to it. */
export const TARGET_SLACK_MS = 450;
/** A segment's bitrate is guessed to be this much above the mean until there are enough to show their peak. */
const ASSUMED_PEAK_RATIO = 1.2;

export interface Rates {
  readonly peakBps: number;
  readonly meanBps: number;
  readonly frameRate: number;
}

/** Of the newest epoch among these. Segments that are much shorter than the rest do not count towards the peak. */
export function ratesOf(all: readonly Segment[]): Rates {
  const segments = all.filter(({ epoch, durationMs }) => epoch === all.at(-1)?.epoch && durationMs > 0);
  const total = (of: (segment: Segment) => number): number => segments.reduce((sum, each) => sum + of(each), 0);
  const seconds = Math.max(0.001, total(({ durationMs }) => durationMs) / 1000);
  const meanBps = (8 * total(({ byteLength }) => byteLength)) / seconds;
  const counted = segments.filter(
    ({ isWhole, durationMs }) => isWhole && durationMs >= (500 * seconds) / segments.length,
  );
  const peaksBps = counted.map(({ byteLength, durationMs }) => (8000 * byteLength) / durationMs);
  return {
    peakBps: Math.ceil(Math.max(ASSUMED_PEAK_RATIO * meanBps, ...peaksBps)),
    meanBps: Math.ceil(meanBps),
    frameRate: total(({ frames }) => frames) / seconds,
  };
}

/** In the clock of the first track. */
export function ticksAt({ tracks }: Header, atMs: number): number {
  return Math.round((atMs * (tracks[0]?.timescale ?? 1000)) / 1000);
}
