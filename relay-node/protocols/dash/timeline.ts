import { type Segment, ticksAt } from '../segments.ts';
import { element } from './xml.ts';

/** An open segment is promised to be this long, of the shortest among so many before it. */
const PROMISE = { share: 0.9, segments: 6 } as const;

/** A SegmentTimeline (ISO/IEC 23009-1 §5.3.9.6) for the segments of one Period. */
export function segmentTimeline(segments: readonly Segment[]): string {
  const runs: { t: number; d: number; r: number }[] = [];
  for (const segment of segments) {
    const { header, startMs, durationMs, isWhole } = segment;
    const t = ticksAt(header, startMs);
    const d = ticksAt(header, startMs + (isWhole ? durationMs : promisedMs(segment, segments))) - t;
    const run = runs.at(-1);
    if (run?.d === d && run.t + (run.r + 1) * d === t) run.r++;
    else runs.push({ t, d, r: 0 });
  }
  return element('SegmentTimeline', {}, ...runs.map(({ t, d, r }) => element('S', { t, d, r: r || undefined })));
}

/**
 * An open segment ends at a keyframe that is yet to come. Players look for the next one at or after the end that they were
 * told, so too early an end does no harm, and too late an end loses a segment. Every segment reaches a whole second.
 */
function promisedMs({ startMs, durationMs }: Segment, segments: readonly Segment[]): number {
  const recentMs = segments.slice(-1 - PROMISE.segments, -1).map((earlier) => earlier.durationMs);
  const usualMs = recentMs.length > 0 ? PROMISE.share * Math.min(...recentMs) : 0;
  return Math.max(durationMs, usualMs, 1000 - (startMs % 1000));
}
