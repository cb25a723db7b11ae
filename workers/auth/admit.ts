import { Refusal } from '../../shared/refusal.ts';
import { matchesPattern } from '../../shared/stream-path.ts';
import type { Env } from '../env.ts';
import { type Action, findToken } from './tokens.ts';

/** The one app that exists. Both publishing and playing in it need a token. */
export const DEFAULT_APP = 'live';

export interface Attempt {
  readonly action: Action;
  readonly path: string;
  readonly token: string | undefined;
}

/** The one decision on who may publish or play, whatever the protocol. Throws a `Refusal` for no. */
export async function admit(env: Env, { action, path, token }: Attempt): Promise<void> {
  const cure = `Make a ${action} token with POST /api/v1/tokens`;
  if (!token)
    throw new Refusal('unauthorized', `No token was given. ${cure}, and send it as a bearer token or as ?token=.`);
  const grant = await findToken(env, token);
  if (!grant)
    throw new Refusal('unauthorized', `The token is not one that this server issued, or was cut short. ${cure}.`);
  if (grant.expiresAt.getTime() <= Date.now()) {
    throw new Refusal('unauthorized', `The token expired at ${grant.expiresAt.toISOString()}. ${cure}.`);
  }
  if (grant.action !== action || !matchesPattern(grant.path, path)) {
    throw new Refusal(
      'forbidden',
      `The token lets its holder ${grant.action} ${grant.path}, not ${action} ${path}. ${cure}.`,
    );
  }
  const [app] = path.split('/');
  if (app !== DEFAULT_APP) throw new Refusal('not-found', `There is no app "${app}". Use "${DEFAULT_APP}".`);
}
