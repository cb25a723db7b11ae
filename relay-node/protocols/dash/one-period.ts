import type { Epoch, Segment } from '../segments.ts';

const WHOLE_PRESENTATION: Epoch = { number: 0, startMs: 0 };

/**
 * The segments as FFmpeg needs them. It reads only a manifest's last Period, keeps the header that it began with, and finds
 * its place to the second, so that it would repeat for ever a segment that shares its second with the next.
 */
export function inOnePeriod(segments: readonly Segment[]): Segment[] {
  const secondOf = (segment: Segment | undefined): number | undefined => segment && Math.floor(segment.startMs / 1000);
  return segments
    .filter((segment, place) => secondOf(segment) !== secondOf(segments[place + 1]))
    .map((segment) => ({ ...segment, epoch: WHOLE_PRESENTATION }));
}
