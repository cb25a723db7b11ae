// Who may use the API.
import type { Context } from 'hono';
import type { Caller } from '../../shared/api/access.ts';
import { type Role, roleSchema } from '../../shared/api/operation.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Actor } from '../control/audit.ts';
import type { Edge, Env } from '../env.ts';
import { clientOf } from '../http/client.ts';
import { bearerOf } from '../http/request.ts';
import { type Guard, limitFailures } from './failure-limit.ts';
import { findKey } from './keys.ts';
import { isGuessable, matchesSecret } from './secrets.ts';

/** The key that the edge was started with. It is not in the database, so no change can lock its holder out. */
const ADMIN: Caller = { id: 'admin-key', name: 'admin key', role: 'admin', expiresAt: null };

/** Throws a `Refusal` unless the request has a key with at least this role. */
export async function authorize(c: Context<Edge>, config: LiveConfig, needed: Role): Promise<Actor> {
  const { address } = clientOf(c, config);
  const key = bearerOf(c) ?? c.req.header('X-API-Key')?.trim();
  const caller = await limitFailures(c.env, config, { realm: 'api', address }, (guard) => identify(c.env, key, guard));
  const rankOf = (role: Role): number => roleSchema.options.indexOf(role);
  if (rankOf(caller.role) >= rankOf(needed)) return { ...caller, address };
  throw new Refusal('forbidden', `This needs a key with the role ${needed}, and the one given is ${caller.role}.`);
}

async function identify(env: Env, key: string | undefined, guard: Guard): Promise<Caller> {
  const stored = key ? await findKey(env, key) : undefined;
  if (stored) {
    const { id, name, role, expiresAt } = stored;
    if (expiresAt === null || Date.parse(expiresAt) > Date.now()) return { id, name, role, expiresAt };
    throw new Refusal('unauthorized', `The key expired at ${expiresAt}. Ask an admin for a new one.`);
  }
  if (isGuessable(env.ADMIN_KEY)) guard.beforeGuess();
  if (await matchesSecret(key, env.ADMIN_KEY)) return ADMIN;
  const cure = 'Send "Authorization: Bearer" and an API key, or the admin key, which the server prints as it starts.';
  throw new Refusal('unauthorized', key ? `The key is not one of this server's, or was revoked. ${cure}` : cure);
}
