// Which segments hold a recording or a span of time, from D1 and from the relays that are still writing them.
import { and, asc, desc, eq, gt, lt, or, type SQL } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { Span } from '../../shared/api/recording.ts';
import { durationMsOf, type SegmentReport, startMsOf } from '../../shared/recording/reports.ts';
import { MAX_RECORDING } from '../../shared/recording/settings.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { isAmong } from '../database/query.ts';
import { recordings, segments } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { askRelay, SURVEY_TIMEOUT_MS } from '../objects/relays.ts';
import { IS_KEPT, type RecordingRow, recordingsWithin } from '../recording/catalog.ts';

/** Of the recordings that are not uploaded yet, relays are asked about the newest. D1 knows the rest well enough. */
const MAX_ASKED = 8;

export interface Query extends Span {
  readonly path: string;
  readonly recording?: string;
}

export interface Segment extends SegmentReport {
  readonly recording: RecordingRow;
  /** `unreachable` is on a relay that does not answer. */
  readonly place: 'bucket' | 'relay' | 'unreachable';
}

export interface Selection {
  /** In order of play. */
  readonly segments: readonly [Segment, ...Segment[]];
  /** More matched than the limit. */
  readonly isCut: boolean;
}

/** How many to find, and from which end. */
interface Window {
  readonly limit: number;
  readonly order: typeof asc;
}

/** With `newest`, only that many of the last segments. */
export async function select(env: Env, query: Query, newest?: number): Promise<Selection> {
  const [fromMs, toMs] = boundsOf(query);
  const limit = newest ?? MAX_RECORDING.segments;
  const window = { limit: limit + 1, order: newest ? desc : asc };
  const matching = and(
    recordingsWithin(query.path, query),
    query.recording ? eq(recordings.id, query.recording) : undefined,
  );
  const rows = await drizzle(env.DB)
    .select()
    .from(recordings)
    .where(matching)
    .orderBy(window.order(recordings.startedAtMs))
    .limit(window.limit);
  const within = and(lt(segments.startedAtMs, toMs), or(gt(segments.endedAtMs, fromMs), eq(segments.state, 'open')));
  const all = (await gather(env, rows, within, window))
    .filter((segment) => segment.startedAtMs < toMs && segment.startedAtMs + durationMsOf(segment) > fromMs)
    .sort((a, b) => a.recording.originAtMs - b.recording.originAtMs || a.number - b.number);
  const [first, ...rest] = newest ? all.slice(-limit) : all.slice(0, limit);
  if (first) return { segments: [first, ...rest], isCut: all.length > limit };
  const what = query.recording ? 'that recording is kept' : 'this stream was recorded';
  throw new Refusal('not-found', `Nothing of ${what}${query.from || query.to ? ' in that time' : ''}.`);
}

export async function selectSegment(env: Env, recording: RecordingRow, number: number): Promise<Segment> {
  const found = await gather(env, [recording], eq(segments.number, number), { limit: 1, order: asc }, true);
  const segment = found.find((candidate) => candidate.number === number);
  if (segment) return segment;
  throw new Refusal('not-found', `The recording has no segment ${number}, or it has been deleted.`);
}

export function boundsOf({ from, to }: Span): [fromMs: number, toMs: number] {
  const bounds: [number, number] = [from ? Date.parse(from) : 0, to ? Date.parse(to) : Number.MAX_SAFE_INTEGER];
  if (bounds[0] < bounds[1]) return bounds;
  throw new Refusal('bad-request', 'to: must be later than "from".');
}

/** The recording's own time at a moment on the wall clock. */
export function timeIn(segment: Segment, unixMs: number): number {
  return startMsOf(segment) + unixMs - segment.startedAtMs;
}

/** The last of its cuts that is not after this moment, or else its first. */
export function cutAt(segment: Segment, unixMs: number): number {
  return Math.max(
    0,
    segment.cuts.findLastIndex(([, timeMs]) => timeMs <= timeIn(segment, unixMs)),
  );
}

export function follows(segment: Segment, previous: Segment | undefined): boolean {
  return previous?.recording === segment.recording && previous.number + 1 === segment.number;
}

async function gather(
  env: Env,
  rows: readonly RecordingRow[],
  condition: SQL | undefined,
  window: Window,
  isLikelyFinal = false,
): Promise<Segment[]> {
  const byId = new Map(rows.map((row) => [row.id, row]));
  const { recording, state, report } = segments;
  const readIndexed = async (): Promise<Segment[]> => {
    const query = drizzle(env.DB).select({ id: recording, state, report }).from(segments);
    const found = await query
      .where(and(isAmong(recording, [...byId.keys()]), IS_KEPT, condition))
      .orderBy(window.order(segments.startedAtMs))
      .limit(window.limit);
    return found.flatMap((row): Segment[] => {
      const own = byId.get(row.id);
      return own ? [{ ...row.report, recording: own, place: row.state === 'stored' ? 'bucket' : 'relay' }] : [];
    });
  };
  const early = isLikelyFinal ? await readIndexed() : [];
  if (early[0]?.place === 'bucket') return early;

  // Relays first: a segment that one no longer speaks of is by then final in D1.
  const unfinished = rows
    .filter((row) => row.state === 'recording' || row.pending > 0)
    .sort((a, b) => b.originAtMs - a.originAtMs);
  const unreachable = new Set<string>();
  const answers = await Promise.all(
    unfinished.slice(0, MAX_ASKED).map(async (row): Promise<Segment[]> => {
      const answer = await settle(() =>
        askRelay(env, row.relay, 'recording.describe', { id: row.id }, SURVEY_TIMEOUT_MS),
      );
      if (!answer.ok) unreachable.add(row.relay);
      const told = answer.ok ? answer.value.segments.filter((segment) => segment.state !== 'lost') : [];
      return told.map((segment) => ({ ...segment, recording: row, place: 'relay' }));
    }),
  );
  const keyOf = (segment: Segment): string => `${segment.recording.id} ${segment.number}`;
  const merged = new Map(answers.flat().map((segment) => [keyOf(segment), segment]));
  for (const segment of await readIndexed()) {
    const isCutOff = segment.place === 'relay' && unreachable.has(segment.recording.relay);
    if (segment.state !== 'open' || !merged.has(keyOf(segment)))
      merged.set(keyOf(segment), isCutOff ? { ...segment, place: 'unreachable' } : segment);
  }
  return [...merged.values()];
}
