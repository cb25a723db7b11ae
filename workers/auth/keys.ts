// API keys, in D1.
import { eq, gt } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { KeyInfo, NewKey } from '../../shared/api/access.ts';
import type { Page, PageRequest } from '../../shared/paging.ts';
import { Refusal } from '../../shared/refusal.ts';
import { type Actor, auditStatements } from '../control/audit.ts';
import { toPage } from '../database/cursor.ts';
import { apiKeys } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { idOfMinted, matchesHash, mintSecret } from './secrets.ts';

type Row = typeof apiKeys.$inferSelect;

const KEY_PREFIX = 'mrk_';
const MAX_KEYS = 1_000;

export async function issueKey(env: Env, actor: Actor, wanted: NewKey): Promise<KeyInfo & { key: string }> {
  const db = drizzle(env.DB);
  if ((await db.$count(apiKeys)) >= MAX_KEYS) {
    throw new Refusal('bad-request', `There is a limit of ${MAX_KEYS} keys. Revoke one first.`);
  }
  const { name, role, expiresIn } = wanted;
  const { id, secret: key, hash } = await mintSecret(KEY_PREFIX);
  const expiresAt = expiresIn === undefined ? null : new Date(Date.now() + 1000 * expiresIn);
  const row: Row = { id, hash, name, role, createdAt: new Date(), expiresAt };
  await db.batch([db.insert(apiKeys).values(row), ...auditStatements(db, actor, 'key.create', summarize(row))]);
  return { ...describe(row), key };
}

/** What is stored of `key`, expired or not, if it is one that was issued and has not been revoked. */
export async function findKey(env: Env, key: string): Promise<KeyInfo | undefined> {
  const id = idOfMinted(KEY_PREFIX, key);
  const row = id ? await rowOf(env, id) : undefined;
  return row && (await matchesHash(key, row.hash)) ? describe(row) : undefined;
}

export async function revokeKey(env: Env, actor: Actor, id: string): Promise<KeyInfo> {
  const row = await rowOf(env, id);
  if (!row) throw new Refusal('not-found', 'There is no key with that id. GET /api/v1/keys lists them.');
  const db = drizzle(env.DB);
  const removal = db.delete(apiKeys).where(eq(apiKeys.id, id));
  await db.batch([removal, ...auditStatements(db, actor, 'key.revoke', summarize(row))]);
  return describe(row);
}

export async function listKeys(env: Env, { cursor = '', limit }: PageRequest): Promise<Page<KeyInfo>> {
  const query = drizzle(env.DB).select().from(apiKeys).where(gt(apiKeys.id, cursor)).orderBy(apiKeys.id);
  return toPage(await query.limit(limit + 1), limit, ({ id }) => id, describe);
}

function rowOf(env: Env, id: string): Promise<Row | undefined> {
  return drizzle(env.DB).select().from(apiKeys).where(eq(apiKeys.id, id)).get();
}

function summarize({ id, name, role }: Row): string {
  return `${id}, ${role}, named ${JSON.stringify(name)}`;
}

function describe({ id, name, role, createdAt, expiresAt }: Row): KeyInfo {
  return { id, name, role, createdAt: createdAt.toISOString(), expiresAt: expiresAt?.toISOString() ?? null };
}
