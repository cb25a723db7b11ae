// Which of the streams that play once have been played. It is kept here, so that no restart or other relay repeats one.
import { and, eq, lt } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import type { Item, Showing } from '../../shared/files.ts';
import { Refusal } from '../../shared/refusal.ts';
import { sha256Hex } from '../auth/secrets.ts';
import { type Input, inputOf } from '../config/inputs.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { type Actor, auditStatements } from '../control/audit.ts';
import { showings } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { placeEveryInput } from '../objects/relays.ts';

export type ShowingRow = typeof showings.$inferSelect;

const digestOf = (items: readonly Item[]): Promise<string> => sha256Hex(JSON.stringify(items));

/** Nothing unless the input plays files once. */
async function digestOfInput(input: Input | undefined): Promise<string | undefined> {
  const files = input?.kind === 'origin' ? input.remotes[0]?.files : undefined;
  return files && !files.loop ? digestOf(files.items) : undefined;
}

function alreadyPlayed(path: string): Refusal {
  return new Refusal('conflict', `${path} is set to play once, and has been played.`, 'already-played');
}

export async function requireUnplayed(env: Env, path: string, input: Input): Promise<void> {
  const digest = await digestOfInput(input);
  if (digest && (await drizzle(env.DB).$count(showings, isShowing(path, digest))) > 0) throw alreadyPlayed(path);
}

/** Of two relays that would begin it, one is refused. */
export async function noteShowing(
  env: Env,
  config: LiveConfig,
  relay: string,
  { path, items, state }: Showing,
): Promise<void> {
  const digest = await digestOf(items);
  if (digest !== (await digestOfInput(inputOf(config, path))))
    throw new Refusal('not-found', `The configuration has no such input for ${path}.`, 'reconfigured');
  const db = drizzle(env.DB);
  const at = new Date();
  if (state === 'finished') {
    await db
      .update(showings)
      .set({ state, at })
      .where(and(isShowing(path, digest), eq(showings.relay, relay)));
    return;
  }
  const row = { path, digest, state, at, relay, version: config.version };
  const added = await db.insert(showings).values(row).onConflictDoNothing().returning();
  if (added.length === 0) throw alreadyPlayed(path);
}

/** By path. One whose settings have since been changed or removed is forgotten, so that they play if they come back. */
export async function readShowings(env: Env, config: LiveConfig): Promise<Map<string, ShowingRow>> {
  const db = drizzle(env.DB);
  const current = new Map<string, ShowingRow>();
  for (const row of await db.select().from(showings)) {
    if (row.digest === (await digestOfInput(inputOf(config, row.path)))) current.set(row.path, row);
    else await db.delete(showings).where(and(isShowing(row.path, row.digest), lt(showings.version, config.version)));
  }
  return current;
}

export async function replay(env: Env, config: LiveConfig, actor: Actor, path: string): Promise<void> {
  if (!(await digestOfInput(inputOf(config, path))))
    throw new Refusal('not-found', `${path} is not set to play files once. See the "files" of its app.`);
  const db = drizzle(env.DB);
  // A relay is told only of changes, so it must first know that the stream is spent.
  await placeEveryInput(env);
  await db.batch([
    db.delete(showings).where(eq(showings.path, path)),
    ...auditStatements(db, actor, 'stream.replay', path),
  ]);
  await placeEveryInput(env);
}

function isShowing(path: string, digest: string): ReturnType<typeof and> {
  return and(eq(showings.path, path), eq(showings.digest, digest));
}
