// Which segments hold a recording or a span of time, from D1 and from the relays that are still writing them.
import { and, asc, eq, gt, lt, or, type SQL } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { Span } from '../../shared/api/recording.ts';
import { durationMsOf, type SegmentReport, startMsOf } from '../../shared/recording/reports.ts';
import { MAX_RECORDING } from '../../shared/recording/settings.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { isAmong } from '../database/query.ts';
import { recordings, segments } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { askRelay, SURVEY_TIMEOUT_MS } from '../objects/relays.ts';
import { IS_KEPT, isSegment, type RecordingRow, recordingsWithin, type SegmentRow } from '../recording/catalog.ts';
import { isOneOf, rowId } from '../recording/segment-rows.ts';

/** Of the recordings that are not uploaded yet, relays are asked about the newest. D1 knows the rest well enough. */
const MAX_ASKED = 8;

/** A frame that waited for its repair is on the disk no later than this after those around it. */
export const LATE_FRAMES_MS = 1_500;

export interface Query extends Span {
  readonly path: string;
  readonly recording?: string;
}

export interface Segment extends SegmentReport {
  readonly recording: RecordingRow;
  readonly endedAtMs: number;
  /** `unreachable` is on a relay that does not answer. */
  readonly place: 'bucket' | 'relay' | 'unreachable';
}

export interface Selection {
  /** In order of play. */
  readonly segments: readonly [Segment, ...Segment[]];
  /** More matched than the limit. */
  readonly isCut: boolean;
}

/** How much to find, and from which end. */
export interface Window {
  readonly segments: number;
  readonly seconds: number;
  readonly order: typeof asc;
}

type Extent = Pick<SegmentRow, 'startedAtMs' | 'endedAtMs'>;

export async function select(
  env: Env,
  query: Query,
  window: Window = { ...MAX_RECORDING, order: asc },
): Promise<Selection> {
  const [fromMs, toMs] = boundsOf(query);
  const db = drizzle(env.DB);
  const matching = and(
    recordingsWithin(query.path, query),
    query.recording ? eq(recordings.id, query.recording) : undefined,
  );
  const rows = await db
    .select()
    .from(recordings)
    .where(matching)
    .orderBy(window.order(recordings.startedAtMs))
    .limit(window.segments + 1);
  const { recording, state, startedAtMs, endedAtMs } = segments;
  const within = and(lt(startedAtMs, toMs), or(gt(endedAtMs, fromMs), eq(state, 'open')));
  let isCut = false;
  const fitting = <Item extends Extent>(items: readonly Item[]): Item[] => {
    let totalMs = 0;
    const some = items.slice(0, window.segments).filter((item) => {
      const isFull = totalMs >= 1000 * window.seconds;
      totalMs += Math.max(0, Math.min(item.endedAtMs, toMs) - Math.max(item.startedAtMs, fromMs));
      return !isFull;
    });
    isCut ||= some.length < items.length;
    return some;
  };
  // A report grows with the length of its segment, so only those that fit are read.
  const choose = async (): Promise<SQL> => {
    const found = await db
      .select({ rowId, recording, startedAtMs, endedAtMs })
      .from(segments)
      .where(
        and(
          isAmong(
            recording,
            rows.map(({ id }) => id),
          ),
          IS_KEPT,
          within,
        ),
      )
      .orderBy(window.order(startedAtMs))
      .limit(window.segments + 1);
    return isOneOf(fitting(found));
  };
  const inOrder = <Item>(items: Item[]): Item[] => (window.order === asc ? items : items.reverse());
  const all = (await gather(env, rows, choose))
    .filter((segment) => segment.startedAtMs < toMs && segment.endedAtMs > fromMs)
    .sort((a, b) => a.recording.originAtMs - b.recording.originAtMs || a.number - b.number);
  const [first, ...rest] = inOrder(fitting(inOrder(all)));
  if (first) return { segments: [first, ...rest], isCut };
  const what = query.recording ? 'that recording is kept' : 'this stream was recorded';
  throw new Refusal('not-found', `Nothing of ${what}${query.from || query.to ? ' in that time' : ''}.`);
}

export async function selectSegment(env: Env, recording: RecordingRow, number: number): Promise<Segment> {
  const condition = isSegment(recording.id, number);
  const [indexed] = await readIndexed(env, [recording], condition);
  const found = indexed?.place === 'bucket' ? [indexed] : await gather(env, [recording], async () => condition);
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

/** Whether more may yet be recorded within it. */
export function isGrowing({ segments: all, isCut }: Selection, span: Span): boolean {
  const { recording, endedAtMs } = all.at(-1) ?? all[0];
  return !isCut && recording.state === 'recording' && endedAtMs < boundsOf(span)[1] + LATE_FRAMES_MS;
}

export function follows(segment: Segment, previous: Segment | undefined): boolean {
  return previous?.recording === segment.recording && previous.number + 1 === segment.number;
}

function placed(report: SegmentReport, recording: RecordingRow, place: Segment['place']): Segment {
  return { ...report, recording, place, endedAtMs: report.startedAtMs + durationMsOf(report) };
}

async function readIndexed(env: Env, rows: readonly RecordingRow[], condition: SQL | undefined): Promise<Segment[]> {
  const byId = new Map(rows.map((row) => [row.id, row]));
  const { recording, state, report } = segments;
  const found = await drizzle(env.DB)
    .select({ id: recording, state, report })
    .from(segments)
    .where(and(condition, IS_KEPT));
  return found.flatMap((row): Segment[] => {
    const own = byId.get(row.id);
    return own ? [placed(row.report, own, row.state === 'stored' ? 'bucket' : 'relay')] : [];
  });
}

/** What the relays say of these recordings, and the rows that `choose` then names. */
async function gather(
  env: Env,
  rows: readonly RecordingRow[],
  choose: () => Promise<SQL | undefined>,
): Promise<Segment[]> {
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
      return told.map((segment) => placed(segment, row, 'relay'));
    }),
  );
  const keyOf = (segment: Segment): string => `${segment.recording.id} ${segment.number}`;
  const merged = new Map(answers.flat().map((segment) => [keyOf(segment), segment]));
  for (const segment of await readIndexed(env, rows, await choose())) {
    const isCutOff = segment.place === 'relay' && unreachable.has(segment.recording.relay);
    if (segment.state !== 'open' || !merged.has(keyOf(segment)))
      merged.set(keyOf(segment), isCutOff ? { ...segment, place: 'unreachable' } : segment);
  }
  return [...merged.values()];
}
