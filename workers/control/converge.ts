// Brings one relay's sessions into line with what D1 says now: the configuration, which tokens are revoked, and what
// to record.
import { methodsOf } from '../../shared/config/app.ts';
import { renditionByKey } from '../../shared/config/streams.ts';
import type { SessionFilter } from '../../shared/filters.ts';
import { CONFIGURED } from '../../shared/grant.ts';
import { MAX_LINK_MESSAGE_BYTES, type Method, type Params, type Result } from '../../shared/link.ts';
import { MAX_PAGE_SIZE } from '../../shared/paging.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { SessionReport } from '../../shared/reports.ts';
import { appPathOf, splitPath } from '../../shared/stream-path.ts';
import { judgeInput } from '../auth/admit-input.ts';
import { objectionTo, objectionToName } from '../auth/rules.ts';
import { lastRevocationMs, revokedAmong } from '../auth/tokens.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { lastOrderMs, ordersFor } from '../recording/orders.ts';
import { settingsOf } from './stream-settings.ts';

export type Ask = <M extends Method>(method: M, params: Params<M>) => Promise<Result<M>>;

/** Changes whenever there is something new to converge on. */
export async function intentStamp(env: Env): Promise<string> {
  const [{ version }, ...times] = await Promise.all([currentConfig(env), lastRevocationMs(env), lastOrderMs(env)]);
  return [version, ...times].join(' ');
}

/** Safe to repeat. A session that the rules still allow notices nothing. */
export async function converge(env: Env, ask: Ask, filter: SessionFilter): Promise<void> {
  const config = await currentConfig(env);
  for (let cursor: string | null = ''; cursor !== null; ) {
    const page: Result<'session.list'> = await ask('session.list', { ...filter, cursor, limit: MAX_PAGE_SIZE });
    const tokenIds = page.items.flatMap(({ grant }) => (grant?.method === 'token' && grant.subject) || []);
    const revoked = await revokedAmong(env, [...new Set(tokenIds)]);
    const endings = page.items.map(async (session) => {
      const reason = judge(config, revoked, session) ?? (await judgeInput(env, config, session));
      if (reason) await ask('session.end', { filter: { id: session.id }, reason });
    });
    await Promise.all(endings);

    const paths = [...new Set(page.items.map(({ path }) => path))];
    const orders = await ordersFor(env, paths);
    const streams = paths.flatMap((path) => {
      const app = config.findApp(splitPath(path));
      return app ? settingsOf(app, path, orders.get(path)) : [];
    });
    await Promise.all(inMessages(streams).map((some) => ask('stream.configure', { streams: some })));
    cursor = page.next === cursor ? null : page.next;
  }
}

/** Many streams with many rules each would not fit one. */
function inMessages<Item>(items: readonly Item[]): Item[][] {
  let size = 0;
  const messageOf = (item: Item): number => {
    size += JSON.stringify(item).length;
    return Math.floor(size / (MAX_LINK_MESSAGE_BYTES / 8));
  };
  return [...Map.groupBy(items, messageOf).values()];
}

/** Why a session that was admitted may no longer go on, if it may not. */
export function judge(
  config: LiveConfig,
  revoked: ReadonlySet<string>,
  session: Pick<SessionReport, 'path' | 'action' | 'protocol' | 'grant' | 'rendition'>,
): EndReason | undefined {
  const { path, protocol, grant, rendition } = session;
  const address = splitPath(path);
  if (!config.findApp(address)) return { code: 'no-such-app', detail: `The app ${appPathOf(address)} was removed.` };
  if (grant?.method === 'token' && revoked.has(grant.subject ?? '')) {
    return { code: 'token-revoked', detail: `Its token, ${grant.subject}, was revoked.` };
  }
  const isClient = session.action === 'publish' && grant?.method !== CONFIGURED;
  const taken = isClient && objectionToName(config.requireApp(address), address);
  if (taken) return taken;
  // A session that was moved out of its app may outlive that app.
  const app = grant && config.findApp(grant);
  if (!grant || !app) return undefined;
  if (grant.method === CONFIGURED)
    return protocol === 'udp' ? objectionTo(app, 'publish', protocol, grant.address) : undefined;
  if (rendition && ![app, config.findApp(address)].some((each) => each && renditionByKey(each, rendition))) {
    return { code: 'reconfigured', detail: `The rendition "${rendition}" was removed.` };
  }
  const action = session.action === 'publish' ? 'publish' : 'play';
  const accepted = methodsOf(app[action]).some((method) => method === 'open' || method === grant.method);
  if (!accepted) return { code: 'access-changed', detail: `It was admitted as "${grant.method}".` };
  return objectionTo(app, action, protocol, grant.address);
}
