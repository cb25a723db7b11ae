// Millrace's own tokens, in D1.
import { and, desc, eq, gt, inArray, isNotNull, isNull, lt, lte, or, sql } from 'drizzle-orm';
import { type DrizzleD1Database, drizzle } from 'drizzle-orm/d1';
import type { NewToken, TokenInfo } from '../../shared/api/access.ts';
import type { Page, PageRequest } from '../../shared/paging.ts';
import { Refusal } from '../../shared/refusal.ts';
import { type Actor, auditStatements } from '../control/audit.ts';
import { noteChange } from '../database/changes.ts';
import { numberIn, toPage } from '../database/cursor.ts';
import { isAmong, type Query } from '../database/query.ts';
import { tokens } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { idOfMinted, matchesHash, mintSecret } from './secrets.ts';

type Row = typeof tokens.$inferSelect;

export const TOKEN_PREFIX = 'mr_';
/** A token that has expired or been revoked is kept this long, so that its user hears which, and not "unknown". */
const KEEP_DEAD_MS = 7 * 24 * 3600 * 1000;
/** Each new token clears out up to this many old ones, so the table shrinks faster than it grows. */
const PURGE_BATCH = 20;

export async function issueToken(env: Env, actor: Actor, wanted: NewToken): Promise<TokenInfo & { token: string }> {
  const { action, path, expiresIn, maxUses = null, name = null, canSend = false } = wanted;
  const { id, secret: token, hash } = await mintSecret(TOKEN_PREFIX);
  const createdAt = new Date();
  const expiresAt = new Date(createdAt.getTime() + 1000 * expiresIn);
  const row: Row = { id, hash, action, path, maxUses, canSend, name, createdAt, expiresAt, revokedAt: null };
  const db = drizzle(env.DB);
  const longAgo = new Date(createdAt.getTime() - KEEP_DEAD_MS);
  const longDead = or(lt(tokens.expiresAt, longAgo), lt(tokens.revokedAt, longAgo));
  const purged = db.select({ id: tokens.id }).from(tokens).where(longDead).limit(PURGE_BATCH);
  await db.batch([
    db.insert(tokens).values(row),
    db.delete(tokens).where(inArray(tokens.id, purged)),
    ...auditStatements(db, actor, 'token.create', `${id}, to ${action} ${path}${canSend ? ' and send' : ''}`),
  ]);
  return { ...describe(row), token };
}

/** Finds what is stored of `token`, in whatever state, if it is one that was issued. */
export function tokenQuery(db: DrizzleD1Database, token = ''): Query<Row, Promise<TokenInfo | undefined>> {
  return {
    query: db
      .select()
      .from(tokens)
      .where(eq(tokens.id, idOfMinted(TOKEN_PREFIX, token))),
    read: async ([row]) => (row && (await matchesHash(token, row.hash)) ? describe(row) : undefined),
  };
}

export async function getToken(env: Env, id: string): Promise<TokenInfo> {
  const row = await drizzle(env.DB).select().from(tokens).where(eq(tokens.id, id)).get();
  if (row) return describe(row);
  throw new Refusal('not-found', 'There is no token with that id. GET /api/v1/tokens lists them.');
}

/** Safe to repeat. It does not end the token's sessions. */
export async function revokeToken(env: Env, actor: Actor, id: string): Promise<TokenInfo> {
  const token = await getToken(env, id);
  if (token.state === 'revoked') return token;
  const db = drizzle(env.DB);
  const revokedAt = new Date();
  await db.batch([
    db.update(tokens).set({ revokedAt }).where(eq(tokens.id, id)),
    ...auditStatements(db, actor, 'token.revoke', `${id}, to ${token.action} ${token.path}`),
  ]);
  noteChange();
  return { ...token, state: 'revoked', revokedAt: revokedAt.toISOString() };
}

export async function revokedAmong(env: Env, ids: readonly string[]): Promise<Set<string>> {
  if (ids.length === 0) return new Set();
  // The plus keeps SQLite from walking every revoked token.
  const revoked = and(isAmong(tokens.id, ids), sql`+${tokens.revokedAt} is not null`);
  const rows = await drizzle(env.DB).select({ id: tokens.id }).from(tokens).where(revoked);
  return new Set(rows.map(({ id }) => id));
}

export async function lastRevocationMs(env: Env): Promise<number> {
  const query = drizzle(env.DB).select({ at: tokens.revokedAt }).from(tokens).where(isNotNull(tokens.revokedAt));
  return (await query.orderBy(desc(tokens.revokedAt)).limit(1).get())?.at?.getTime() ?? 0;
}

export async function listTokens(
  env: Env,
  { cursor, limit, action, path, state }: PageRequest & Partial<Pick<TokenInfo, 'action' | 'path' | 'state'>>,
): Promise<Page<TokenInfo>> {
  const [createdAtMs, id = ''] = cursor?.split('-') ?? [];
  const states = {
    active: and(isNull(tokens.revokedAt), gt(tokens.expiresAt, new Date())),
    expired: and(isNull(tokens.revokedAt), lte(tokens.expiresAt, new Date())),
    revoked: isNotNull(tokens.revokedAt),
  };
  const matching = and(
    sql`(${tokens.createdAt}, ${tokens.id}) < (${numberIn(createdAtMs)}, ${id})`,
    action && eq(tokens.action, action),
    path ? eq(tokens.path, path) : undefined,
    state && states[state],
  );
  const query = drizzle(env.DB).select().from(tokens).where(matching).orderBy(desc(tokens.createdAt), desc(tokens.id));
  return toPage(await query.limit(limit + 1), limit, (row) => `${row.createdAt.getTime()}-${row.id}`, describe);
}

function describe({ id, name, action, path, maxUses, canSend, createdAt, expiresAt, revokedAt }: Row): TokenInfo {
  return {
    id,
    name,
    action,
    path,
    maxUses,
    canSend,
    state: revokedAt ? 'revoked' : expiresAt.getTime() <= Date.now() ? 'expired' : 'active',
    createdAt: createdAt.toISOString(),
    expiresAt: expiresAt.toISOString(),
    revokedAt: revokedAt?.toISOString() ?? null,
  };
}
