// What is to be recorded: the rules of an app, unless the API has said otherwise for that stream.
import { and, asc, count, desc, eq, gt, lt, ne, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { OrderInfo } from '../../shared/api/recording.ts';
import type { App } from '../../shared/config/app.ts';
import type { Page, PageRequest } from '../../shared/paging.ts';
import { matchesWildcards, type RecordingSettings } from '../../shared/recording/settings.ts';
import { Refusal } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { type Actor, auditStatements } from '../control/audit.ts';
import { toPage } from '../database/cursor.ts';
import { isAmong } from '../database/query.ts';
import { recordingOrders as orders } from '../database/schema.ts';
import type { Env } from '../env.ts';

const MAX_ORDERS = 10_000;

export type Order = Pick<typeof orders.$inferSelect, 'mode' | 'settings'>;

const STANDS = ne(orders.mode, 'rules');

export function rulesFor(app: App | undefined, path: string): RecordingSettings[] {
  const { stream } = splitPath(path);
  return app?.record.flatMap(({ streams, ...settings }) => (matchesWildcards(streams, stream) ? settings : [])) ?? [];
}

export function plansOf(app: App | undefined, path: string, order: Order | undefined): RecordingSettings[] {
  return order ? [order.settings ?? []].flat() : rulesFor(app, path);
}

export async function readPlans(env: Env, app: App, path: string): Promise<RecordingSettings[]> {
  return plansOf(app, path, (await ordersFor(env, [path])).get(path));
}

/** Those that stand, by path. */
export async function ordersFor(env: Env, paths: readonly string[]): Promise<Map<string, Order>> {
  if (paths.length === 0) return new Map();
  const rows = await drizzle(env.DB)
    .select()
    .from(orders)
    .where(and(isAmong(orders.path, paths), STANDS));
  return new Map(rows.map((row) => [row.path, row]));
}

/** It rises with every order. */
export async function lastOrderMs(env: Env): Promise<number> {
  const query = drizzle(env.DB).select({ atMs: orders.changedAtMs }).from(orders);
  return (await query.orderBy(desc(orders.changedAtMs)).limit(1).get())?.atMs ?? 0;
}

/** It does not tell the relays. */
export async function storeOrder(env: Env, actor: Actor, path: string, { mode, settings }: Order): Promise<void> {
  const db = drizzle(env.DB);
  if (mode !== 'rules') {
    const others = await db
      .select({ count: count() })
      .from(orders)
      .where(and(ne(orders.path, path), STANDS))
      .get();
    if ((others?.count ?? 0) >= MAX_ORDERS) {
      const cure = 'Use a rule with a wildcard, or hand some back with DELETE and ?follow=rules';
      throw new Refusal('conflict', `${MAX_ORDERS} streams have had their recording set one by one. ${cure}.`);
    }
  }
  const latest = sql`(select coalesce(max(${orders.changedAtMs}), 0) from ${orders})`;
  const order = { mode, settings, changedAtMs: sql`max(${Date.now()}, ${latest} + 1)` };
  const action = { record: 'recording.start', stop: 'recording.stop', rules: 'recording.stop' }[mode];
  await db.batch([
    db
      .insert(orders)
      .values({ path, ...order })
      .onConflictDoUpdate({ target: orders.path, set: order }),
    db.delete(orders).where(and(eq(orders.mode, 'rules'), lt(orders.changedAtMs, latest))),
    ...auditStatements(db, actor, action, settings ? `${path}, as ${settings.format}` : path),
  ]);
}

export async function listOrders(env: Env, { cursor = '', limit }: PageRequest): Promise<Page<OrderInfo>> {
  const query = drizzle(env.DB)
    .select()
    .from(orders)
    .where(and(gt(orders.path, cursor), STANDS));
  return toPage(
    await query.orderBy(asc(orders.path)).limit(limit + 1),
    limit,
    ({ path }) => path,
    ({ path, settings, changedAtMs }) => ({ path, settings, changedAt: new Date(changedAtMs).toISOString() }),
  );
}
