import { eq, inArray, lt } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import { tokens } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { matchesSecret, randomHex, sha256Hex } from './secrets.ts';

export type Token = typeof tokens.$inferSelect;
export type Action = Token['action'];

/** An id to look up, then a secret. Short, and safe as it stands in a URL or an SRT streamid. */
const TOKEN_FORM = /^mr_([\da-f]{16})[\da-f]{32}$/;
/** An expired token is kept this long, so that its user hears "expired" and not "unknown". */
const KEEP_EXPIRED_MS = 7 * 24 * 3600 * 1000;
/** Each new token clears out up to this many old ones, so the table shrinks faster than it grows. */
const PURGE_BATCH = 20;

export async function issueToken(
  env: Env,
  grant: { action: Action; path: string; lifetimeMs: number },
): Promise<Token & { token: string }> {
  const id = randomHex(8);
  const token = `mr_${id}${randomHex(16)}`;
  const nowMs = Date.now();
  const row: Token = {
    id,
    hash: await sha256Hex(token),
    action: grant.action,
    path: grant.path,
    createdAt: new Date(nowMs),
    expiresAt: new Date(nowMs + grant.lifetimeMs),
  };
  const db = drizzle(env.DB);
  const longExpired = lt(tokens.expiresAt, new Date(nowMs - KEEP_EXPIRED_MS));
  const purged = db.select({ id: tokens.id }).from(tokens).where(longExpired).limit(PURGE_BATCH);
  await db.batch([db.insert(tokens).values(row), db.delete(tokens).where(inArray(tokens.id, purged))]);
  return { ...row, token };
}

/** The stored token, expired or not, if `token` is one that was issued. */
export async function findToken(env: Env, token: string): Promise<Token | undefined> {
  const id = TOKEN_FORM.exec(token)?.[1];
  if (!id) return undefined;
  const row = await drizzle(env.DB).select().from(tokens).where(eq(tokens.id, id)).get();
  return row && (await matchesSecret(await sha256Hex(token), row.hash)) ? row : undefined;
}
