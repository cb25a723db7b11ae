// Recordings of any format as HLS (RFC 8216). Each stretch from one cut to the next is a part, made as fMP4 on request.
import { joined } from '../../shared/media/bytes.ts';
import { fragment } from '../../shared/media/mp4/fragment.ts';
import { fragmentedHeader } from '../../shared/media/mp4/movie.ts';
import { timescaleOf } from '../../shared/media/track.ts';
import { durationMsOf, startMsOf } from '../../shared/recording/reports.ts';
import type { SampleRecord } from '../../shared/recording/sample-index.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { inBatches, recordsOf, requireReachable, samplesOf } from './reading.ts';
import { boundsOf, cutAt, follows, type Query, type Segment, select, timeIn } from './selection.ts';

export const PLAYLIST_TYPE = 'application/vnd.apple.mpegurl';
/** With no start given, a playlist goes back this many segments: six hours, at the usual length. */
const DEFAULT_SEGMENTS = 360;
/** The most that a browser's parts last, so that the figure need not change while a playlist grows. */
const LEAST_TARGET_SECONDS = 5;

/** The playlist that a player is given. It fixes the start, so that the one it reloads keeps its numbering. */
export async function entryPlaylist(env: Env, query: Query, ticket: string): Promise<string> {
  const { recording, to } = query;
  const { segments } = await select(env, query, query.from || recording ? undefined : DEFAULT_SEGMENTS);
  const from = query.from ?? new Date(segments[0].startedAtMs + 1).toISOString();
  const peakBps = Math.max(
    ...segments.map((segment) => (8000 * segment.bytes) / Math.max(1000, durationMsOf(segment))),
  );
  const params = Object.entries({ recording, from, to }).flatMap(([name, value]) =>
    value ? `${name}=${encodeURIComponent(value)}` : [],
  );
  return lines(
    '#EXTM3U',
    `#EXT-X-STREAM-INF:BANDWIDTH=${Math.ceil(peakBps)}`,
    `${ticket}/media.m3u8?${params.join('&')}`,
  );
}

/** Each recording is a clip, after a discontinuity. What is only on a relay that is out of reach is left out. */
export async function mediaPlaylist(env: Env, query: Query): Promise<string> {
  const [fromMs, toMs] = boundsOf(query);
  const selection = await select(env, query);
  const segments = selection.segments.filter(({ place }) => place !== 'unreachable');
  const last = selection.segments.at(-1);
  const endsInTime = last && last.startedAtMs + durationMsOf(last) >= toMs;
  const isGrowing = last?.recording.state === 'recording' && !selection.isCut && (last.state === 'open' || !endsInTime);
  const entries: string[] = [];
  let targetSeconds = LEAST_TARGET_SECONDS;
  let isOver = !isGrowing;
  for (const [place, segment] of segments.entries()) {
    const { recording, number, cuts, startedAtMs } = segment;
    const next = segments[place + 1];
    // Times rise from clip to clip, since FFmpeg drops frames where they do not.
    const shiftMs = recording.originAtMs - selection.segments[0].recording.originAtMs;
    // A part is listed once its length is known, since that must never change.
    const ownEndMs = isGrowing && recording === last.recording && !next ? undefined : segment.endMs;
    const endMs = next && follows(next, segment) ? startMsOf(next) : ownEndMs;
    for (let cut = cutAt(segment, fromMs), isFirst = true; cut < cuts.length; cut++, isFirst = false) {
      const [startMs = 0, untilMs] = [cuts[cut]?.[1], cuts[cut + 1]?.[1] ?? endMs];
      isOver ||= startMs >= timeIn(segment, toMs);
      if (untilMs === undefined || startMs >= timeIn(segment, toMs)) break;
      if (isFirst && !follows(segment, segments[place - 1])) {
        if (entries.length > 0) entries.push('#EXT-X-DISCONTINUITY');
        entries.push(`#EXT-X-MAP:URI="${recording.id}/${number}/init.mp4"`);
      }
      if (isFirst)
        entries.push(`#EXT-X-PROGRAM-DATE-TIME:${new Date(startedAtMs + startMs - startMsOf(segment)).toISOString()}`);
      const seconds = Math.max(1, untilMs - startMs) / 1000;
      targetSeconds = Math.max(targetSeconds, Math.round(seconds));
      entries.push(
        `#EXTINF:${seconds.toFixed(3)},`,
        `${recording.id}/${number}/${cut}.m4s${shiftMs > 0 ? `?shift=${shiftMs}` : ''}`,
      );
    }
  }
  const [first] = segments;
  if (!first) requireReachable(selection.segments[0]);
  const sequence = first ? first.earlierCuts + cutAt(first, fromMs) : 0;
  const head = lines(
    '#EXTM3U',
    '#EXT-X-VERSION:7',
    `#EXT-X-TARGETDURATION:${targetSeconds}`,
    `#EXT-X-MEDIA-SEQUENCE:${sequence}`,
  );
  return head + entries.map((entry) => `${entry}\n`).join('') + (isOver ? lines('#EXT-X-ENDLIST') : '');
}

export function initialization({ tracks }: Segment): Uint8Array {
  return joined(fragmentedHeader(tracks));
}

export async function* part(env: Env, segment: Segment, cut: number, shiftMs: number): AsyncGenerator<Uint8Array> {
  const { cuts, samples, state, tracks } = segment;
  requireReachable(segment);
  const [first, end] = [cuts[cut]?.[0], cuts[cut + 1]?.[0] ?? (state === 'open' ? undefined : samples)];
  if (first === undefined || end === undefined)
    throw new Refusal('not-found', 'The segment has no such part, or not yet.');
  const shiftOf = (track: number): number => Math.round((shiftMs * timescaleOf(tracks, track)) / 1000);
  let fragments = 0;
  for await (const records of recordsOf(env, segment, first, end)) {
    for await (const batch of samplesOf(env, segment, inBatches(withExactDurations(records)))) {
      yield joined(
        fragment(
          ++fragments,
          batch.map((sample) => ({ ...sample, time: sample.time + shiftOf(sample.track) })),
        ),
      );
    }
  }
}

/** A browser takes a frame that ends well before the next for a break, and skips to the next keyframe. */
function withExactDurations(records: readonly SampleRecord[]): SampleRecord[] {
  const nextTimes = new Map<number, number>();
  const exact = records.toReversed().map((record) => {
    const { track, time, duration } = record;
    const nextTime = nextTimes.get(track) ?? time + duration;
    nextTimes.set(track, time);
    return { ...record, duration: nextTime - time };
  });
  return exact.reverse();
}

function lines(...texts: string[]): string {
  return `${texts.join('\n')}\n`;
}
