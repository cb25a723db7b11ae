// Deleting is in two steps. A segment is marked, which hides it at once; later its objects, any copy on its relay and its
// row go, in that order, so that nothing is ever left that D1 does not know of.
import { and, asc, eq, notExists, type SQL, sql, sum } from 'drizzle-orm';
import { type DrizzleD1Database, drizzle } from 'drizzle-orm/d1';
import { MAX_REMOVALS } from '../../shared/link.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { type AppAddress, appPathOf } from '../../shared/stream-path.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { currentConfig } from '../config/store.ts';
import { type Actor, auditStatements } from '../control/audit.ts';
import { isAmong } from '../database/query.ts';
import { recordings, segments } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { askRelay, fleetOf, isLost } from '../objects/relays.ts';
import { retentionOf } from '../objects/retention.ts';
import { IS_KEPT, requireRecording, sumUp } from './catalog.ts';
import { removeObjects } from './uploads.ts';

/** Of each step of one sweep. If there are more, the next sweep follows at once. */
const BATCH = MAX_REMOVALS;
const NEVER = Number.POSITIVE_INFINITY;
/** Segments that expire within this time of each other share a sweep. */
const AGE_SLACK_MS = 10_000;
const ABSENT_RELAY_RETRY_MS = 60_000;

const rowId = sql<number>`${segments}.rowid`;

interface Doomed {
  readonly rowId: number;
  readonly recording: string;
}

export async function deleteRecording(env: Env, actor: Actor, id: string): Promise<void> {
  const { state, pending, relay, path } = await requireRecording(env, id);
  if ((state === 'recording' || pending > 0) && !(await isLost(env, relay))) {
    const cure =
      state === 'recording' ? 'is still being written. Stop it first' : 'is still being uploaded. Try again shortly';
    throw new Refusal('conflict', `The recording ${cure}.`);
  }
  const db = drizzle(env.DB);
  await db.batch([
    db
      .update(segments)
      .set({ state: 'deleted' })
      .where(and(eq(segments.recording, id), IS_KEPT)),
    sumUp(db, [id]),
    ...auditStatements(db, actor, 'recording.delete', `${id}, of ${path}`),
  ]);
  await retentionOf(env).sweepNow();
}

/** Returns when it is next needed, if ever. */
export async function sweep(env: Env): Promise<number> {
  const db = drizzle(env.DB);
  const config = await currentConfig(env);
  const dueTimes: number[] = [];
  for (const address of config.findApps(({ retention }) => !!(retention?.maxAgeHours || retention?.maxGigabytes))) {
    dueTimes.push(await markExcess(db, config, address));
  }
  return Math.min(...dueTimes, await emptyBucket(env, db), await emptyRelays(env, db));
}

/** Only what is stored is marked: what is still on a relay alone is the newest, or has had no chance to be seen. */
async function markExcess(db: DrizzleD1Database, config: LiveConfig, address: AppAddress): Promise<number> {
  const { maxAgeHours = NEVER, maxGigabytes } = config.requireApp(address).retention;
  const ofApp = and(eq(recordings.vhost, address.vhost), eq(recordings.app, address.app));
  const total =
    maxGigabytes &&
    (await db
      .select({ bytes: sum(recordings.bytes) })
      .from(recordings)
      .where(ofApp)
      .get());
  let excessBytes = total ? Number(total.bytes) - 1e9 * maxGigabytes : 0;
  const { recording, bytes, endedAtMs } = segments;
  const oldest = await db
    .select({ rowId, recording, bytes, endedAtMs })
    .from(segments)
    .where(and(eq(segments.state, 'stored'), eq(segments.appPath, appPathOf(address))))
    .orderBy(asc(endedAtMs))
    .limit(BATCH);
  const expiryOf = (row: { endedAtMs: number }): number => row.endedAtMs + 3_600_000 * maxAgeHours;
  const doomed: Doomed[] = [];
  for (const row of oldest) {
    if (excessBytes <= 0 && expiryOf(row) > Date.now()) break;
    excessBytes -= row.bytes;
    doomed.push(row);
  }
  if (doomed.length > 0) {
    await db.batch([db.update(segments).set({ state: 'deleted' }).where(isOneOf(doomed)), sumUp(db, idsOf(doomed))]);
  }
  const next = oldest[doomed.length];
  return next ? expiryOf(next) + AGE_SLACK_MS : doomed.length === BATCH ? Date.now() : NEVER;
}

async function emptyBucket(env: Env, db: DrizzleD1Database): Promise<number> {
  const { recording, number, name, upload } = segments;
  const rows = await db
    .select({ rowId, recording, number, name, upload, keepLocal: recordings.keepLocal })
    .from(segments)
    .innerJoin(recordings, eq(recordings.id, recording))
    .where(eq(segments.state, 'deleted'))
    .limit(BATCH);
  if (rows.length === 0) return NEVER;
  await removeObjects(env, rows);
  await db
    .update(segments)
    .set({ state: 'expired' })
    .where(isOneOf(rows.filter(({ keepLocal }) => keepLocal)));
  await forget(
    db,
    rows.filter(({ keepLocal }) => !keepLocal),
  );
  return rows.length === BATCH ? Date.now() : NEVER;
}

/** A relay that has left the fleet keeps its copies. */
async function emptyRelays(env: Env, db: DrizzleD1Database): Promise<number> {
  const isExpired = eq(segments.state, 'expired');
  const isOwn = eq(recordings.id, segments.recording);
  const relays = await db
    .selectDistinct({ relay: recordings.relay })
    .from(segments)
    .innerJoin(recordings, isOwn)
    .where(isExpired);
  let dueAtMs = NEVER;
  for (const { relay } of relays) {
    const { recording, name, bytes } = segments;
    const query = db.select({ rowId, recording, name, bytes }).from(segments).innerJoin(recordings, isOwn);
    const files = await query.where(and(isExpired, eq(recordings.relay, relay))).limit(BATCH);
    const isMember = (await fleetOf(env).members()).includes(relay);
    const isDone = !isMember || (await settle(() => askRelay(env, relay, 'recording.remove', { files }))).ok;
    if (isDone) await forget(db, files);
    dueAtMs = Math.min(
      dueAtMs,
      !isDone ? Date.now() + ABSENT_RELAY_RETRY_MS : files.length === BATCH ? Date.now() : NEVER,
    );
  }
  return dueAtMs;
}

/** With each recording that has nothing left. */
async function forget(db: DrizzleD1Database, rows: readonly Doomed[]): Promise<void> {
  const isEmpty = notExists(
    db.select({ number: segments.number }).from(segments).where(eq(segments.recording, recordings.id)),
  );
  await db.batch([
    db.delete(segments).where(isOneOf(rows)),
    db.delete(recordings).where(and(isAmong(recordings.id, idsOf(rows)), isEmpty)),
  ]);
}

function isOneOf(rows: readonly Doomed[]): SQL {
  return isAmong(
    rowId,
    rows.map((row) => row.rowId),
  );
}

function idsOf(rows: readonly Doomed[]): string[] {
  return [...new Set(rows.map(({ recording }) => recording))];
}
