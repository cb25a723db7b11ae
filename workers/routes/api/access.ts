import type { accessOperations, TokenInfo } from '../../../shared/api/access.ts';
import { DEFAULT_APP, splitPath } from '../../../shared/stream-path.ts';
import { issueKey, listKeys, revokeKey } from '../../auth/keys.ts';
import { getToken, issueToken, listTokens, revokeToken } from '../../auth/tokens.ts';
import type { LiveConfig } from '../../config/live-config.ts';
import { listAudit } from '../../control/audit.ts';
import { urlOf } from '../../http/request.ts';
import { journalOf } from '../../objects/journal.ts';
import { convergeEveryRelay } from '../../objects/relays.ts';
import type { Handlers } from './call.ts';

export const accessHandlers: Handlers<typeof accessOperations> = {
  async createToken({ c, env, config, actor, body }) {
    const issued = await issueToken(env, actor, body);
    return { ...issued, urls: urlsFor(new URL(urlOf(c).origin), config, issued) };
  },
  listTokens: ({ env, params }) => listTokens(env, params),
  getToken: ({ env, params }) => getToken(env, params.id),
  async revokeToken({ env, actor, params }) {
    const token = await revokeToken(env, actor, params.id);
    await convergeEveryRelay(env, { tokenId: token.id });
    return token;
  },
  createKey: ({ env, actor, body }) => issueKey(env, actor, body),
  listKeys: ({ env, params }) => listKeys(env, params),
  async revokeKey({ env, actor, params }) {
    const key = await revokeKey(env, actor, params.id);
    await journalOf(env).hangUpOn(key.id);
    return key;
  },
  getCaller: async ({ actor: { id, name, role, expiresAt } }) => ({ id, name, role, expiresAt }),
  listAudit: ({ env, params }) => listAudit(env, params),
};

function urlsFor(home: URL, config: LiveConfig, issued: TokenInfo & { token: string }): Record<string, string> {
  const { vhost, app, stream } = splitPath(issued.path === '*' ? '*/*' : issued.path);
  const path = `${app.replace('*', DEFAULT_APP)}/${stream.replace('*', 'demo')}`;
  const query = `${config.vhostOf(home) === vhost ? '' : `vhost=${vhost}&`}token=${issued.token}`;
  const routes = issued.action === 'publish' ? ['whip', 'publish'] : ['whep', 'watch'];
  return Object.fromEntries(routes.map((route) => [route, `${home.origin}/${route}/${path}?${query}`]));
}
