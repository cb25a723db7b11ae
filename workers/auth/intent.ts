import { drizzle } from 'drizzle-orm/d1';
import type { TokenInfo } from '../../shared/api/access.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { configQuery } from '../config/store.ts';
import type { Env } from '../env.ts';
import { tokenQuery } from './tokens.ts';

/** All that D1 has to say about one attempt to publish or play. */
export interface Intent {
  readonly readAt: string;
  readonly config: LiveConfig;
  /** In whatever state, if the client's credential is a token that was issued. */
  readonly storedToken: TokenInfo | undefined;
}

/** In one round trip, which is most of what an admission costs. */
export async function readIntent(env: Env, credential: string | undefined): Promise<Intent> {
  const readAt = new Date().toISOString();
  const db = drizzle(env.DB);
  const [config, token] = [configQuery(db), tokenQuery(db, credential)];
  const [versions, tokens] = await db.batch([config.query, token.query]);
  return { readAt, config: config.read(versions), storedToken: await token.read(tokens) };
}
