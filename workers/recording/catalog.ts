// Reading the index of recordings in D1.
import { and, asc, desc, eq, gt, inArray, lt, ne, or, type SQL, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { RecordingInfo, SegmentInfo, Span } from '../../shared/api/recording.ts';
import type { Page, PageRequest } from '../../shared/paging.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { numberIn, toPage } from '../database/cursor.ts';
import { recordings, segments } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { askRelay, SURVEY_TIMEOUT_MS } from '../objects/relays.ts';
import { keyOf } from './keys.ts';

export type RecordingRow = typeof recordings.$inferSelect;
export type SegmentRow = typeof segments.$inferSelect;

export const IS_PENDING = inArray(segments.state, ['open', 'closed']);
/** The plus keeps SQLite from choosing the index of states, where nearly every row matches. */
export const IS_KEPT = sql`+${segments.state} in ('open', 'closed', 'stored')`;

export function isSegment(recording: string, number: number): SQL | undefined {
  return and(eq(segments.recording, recording), eq(segments.number, number));
}

export function findRecording(env: Env, id: string): Promise<RecordingRow | undefined> {
  return drizzle(env.DB)
    .select()
    .from(recordings)
    .where(and(eq(recordings.id, id), ne(recordings.segments, 0)))
    .get();
}

export async function requireRecording(env: Env, id: string): Promise<RecordingRow> {
  const row = await findRecording(env, id);
  if (row) return row;
  throw new Refusal('not-found', 'There is no recording with that id. GET /api/v1/recordings lists them.');
}

/** `pattern` is a path, or a pattern of paths. */
export function recordingsWithin(pattern: string, { from, to }: Span): SQL | undefined {
  const { vhost, app, stream } = splitPath(pattern);
  const prefix = stream.replace('*', '');
  const place = [
    eq(recordings.vhost, vhost),
    app === '*' ? undefined : eq(recordings.app, app),
    stream === prefix
      ? eq(recordings.stream, stream)
      : sql`substr(${recordings.stream}, 1, ${prefix.length}) = ${prefix}`,
  ];
  return and(
    ...(pattern === '*' ? [] : place),
    ne(recordings.segments, 0),
    from ? or(gt(recordings.endedAtMs, Date.parse(from)), eq(recordings.state, 'recording')) : undefined,
    to ? lt(recordings.startedAtMs, Date.parse(to)) : undefined,
  );
}

export async function listRecordings(
  env: Env,
  { cursor, limit, path = '*', ...span }: PageRequest & Span & { path?: string },
): Promise<Page<RecordingInfo>> {
  const [startedAtMs, id = ''] = cursor?.split('-') ?? [];
  const older = sql`(${recordings.startedAtMs}, ${recordings.id}) < (${numberIn(startedAtMs)}, ${id})`;
  const query = drizzle(env.DB)
    .select()
    .from(recordings)
    .where(and(older, recordingsWithin(path, span)));
  const rows = await query.orderBy(desc(recordings.startedAtMs), desc(recordings.id)).limit(limit + 1);
  const { items, next } = toPage(
    rows,
    limit,
    (row) => `${row.startedAtMs}-${row.id}`,
    (row) => row,
  );
  return { items: items.map(await describerOf(env, items)), next };
}

export async function describeRecording(env: Env, id: string): Promise<RecordingInfo> {
  const row = await requireRecording(env, id);
  return (await describerOf(env, [row]))(row);
}

/** D1 hears of a segment when it begins and when it ends. In between, only its relay knows how far it has come. */
async function describerOf(env: Env, rows: readonly RecordingRow[]): Promise<(row: RecordingRow) => RecordingInfo> {
  const relays = new Set(rows.flatMap(({ state, relay }) => (state === 'recording' ? relay : [])));
  const answers = await Promise.all(
    [...relays].map((relay) => settle(() => askRelay(env, relay, 'recording.progress', {}, SURVEY_TIMEOUT_MS))),
  );
  const open = new Map(answers.flatMap((answer) => (answer.ok ? answer.value.open : [])).map((one) => [one.id, one]));
  return (row) => {
    const { id, path, state, format, segments, tracks, labels, relay, pending } = row;
    const { bytes = 0, endMs = row.endMs, endedAtMs = row.endedAtMs } = open.get(id) ?? {};
    const extent = extentOf({ ...row, endMs, endedAtMs, bytes: row.bytes + bytes });
    return {
      id,
      path,
      state,
      format,
      ...extent,
      uploaded: pending === 0 && state !== 'recording',
      segments,
      tracks,
      labels,
      relay,
    };
  };
}

export async function listSegments(env: Env, id: string, { cursor, limit }: PageRequest): Promise<Page<SegmentInfo>> {
  await requireRecording(env, id);
  const { number, name, state, startedAtMs, endedAtMs, startMs, endMs, bytes } = segments;
  const query = drizzle(env.DB)
    .select({ number, name, state, startedAtMs, endedAtMs, startMs, endMs, bytes })
    .from(segments);
  const later = and(eq(segments.recording, id), gt(number, cursor ? numberIn(cursor) : -1), IS_KEPT);
  return toPage(
    await query
      .where(later)
      .orderBy(asc(number))
      .limit(limit + 1),
    limit,
    (row) => row.number,
    (row) => ({
      number: row.number,
      name: row.name,
      key: keyOf(id, row, 'media'),
      ...extentOf(row),
      uploaded: row.state === 'stored',
    }),
  );
}

function extentOf(
  row: Pick<SegmentRow, 'startedAtMs' | 'endedAtMs' | 'startMs' | 'endMs' | 'bytes'>,
): Pick<SegmentInfo, 'startedAt' | 'endedAt' | 'durationSeconds' | 'bytes'> {
  const [startedAt, endedAt] = [new Date(row.startedAtMs).toISOString(), new Date(row.endedAtMs).toISOString()];
  return { startedAt, endedAt, durationSeconds: (row.endMs - row.startMs) / 1000, bytes: row.bytes };
}
