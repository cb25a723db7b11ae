// The URLs that a new token is ready to be used in.
import { asUrlHost } from '../../../shared/addresses.ts';
import type { TokenInfo } from '../../../shared/api/access.ts';
import { HTTP_PATHS, HTTP_PROTOCOLS } from '../../../shared/http-play.ts';
import type { RelayReport } from '../../../shared/reports.ts';
import { DEFAULT_APP, DEFAULT_VHOST, splitPath } from '../../../shared/stream-path.ts';
import type { LiveConfig } from '../../config/live-config.ts';
import type { Env } from '../../env.ts';
import { askRelays, fleetOf } from '../../objects/relays.ts';

const RELAYS_ASKED = 4;

export async function urlsOfToken(
  env: Env,
  config: LiveConfig,
  home: URL,
  { action, path: scope, token }: TokenInfo & { token: string },
): Promise<Record<string, string>> {
  const { vhost, app, stream } = splitPath(scope === '*' ? '*/*' : scope);
  const path = `${app.replace('*', DEFAULT_APP)}/${stream.replace('*', 'demo')}`;
  const queryAt = (host: string): string =>
    `${config.vhostOf(new URL(`http://${host}`)) === vhost ? '' : `vhost=${vhost}&`}token=${token}`;
  const routes = action === 'publish' ? ['whip', 'publish'] : ['whep', 'watch'];
  const urls = routes.map((route) => [route, `${home.origin}/${route}/${path}?${queryAt(home.host)}`]);
  for (const protocol of action === 'play' ? HTTP_PROTOCOLS : [])
    urls.push([protocol, `${home.origin}${HTTP_PATHS[protocol](path)}?${queryAt(home.host)}`]);

  const { addresses = [], listeners = [] } = (await relayFor(env, scope)) ?? {};
  const streamId = [
    `#!::r=${path}`,
    ...(vhost === DEFAULT_VHOST ? [] : [`vhost=${vhost}`]),
    `m=${action === 'publish' ? action : 'request'}`,
    `token=${token}`,
  ].join();
  for (const { protocol, port, address = addresses[0] } of listeners) {
    if (!address || urls.some(([known]) => known === protocol)) continue;
    const host = asUrlHost(address);
    const rest = protocol === 'srt' ? `?streamid=${streamId}` : `/${path}?${queryAt(host)}`;
    urls.push([protocol, `${protocol}://${host}:${port}${rest}`]);
  }
  return Object.fromEntries(urls);
}

/** The one that has the stream, if any has, and otherwise always the same, which saves a hop between its clients. */
async function relayFor(env: Env, scope: string): Promise<RelayReport | undefined> {
  const some = await fleetOf(env).available(RELAYS_ASKED);
  const carrier = some.length > 1 && !scope.endsWith('*') && (await env.STREAMS.getByName(scope).locate());
  const answers = await askRelays(env, [...new Set(carrier ? [carrier, ...some] : some)], 'relay.report', {});
  return answers.find(({ result }) => result?.listeners?.length && !result.draining)?.result;
}
