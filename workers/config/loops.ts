// A forward or an origin may name this very server, to copy a stream. It must not lead back to itself, by
// other such copies or through channels.
import { asUrlHost } from '../../shared/addresses.ts';
import { schemeOf } from '../../shared/config/remotes.ts';
import { forwardsOf, originOf, renditionNamed } from '../../shared/config/streams.ts';
import { pairsIn, readResource, splitOnce, splitUrl } from '../../shared/locators/locator.ts';
import { readStreamId } from '../../shared/locators/srt-stream-id.ts';
import { Refusal, settle, valueIn } from '../../shared/refusal.ts';
import { joinPath, splitPath } from '../../shared/stream-path.ts';
import { USUAL_PORTS, vhostOfLocator } from '../auth/wish.ts';
import type { Env } from '../env.ts';
import { askEveryRelay } from '../objects/relays.ts';
import { channelsOf, channelsReading } from './channels.ts';
import type { LiveConfig } from './live-config.ts';

/** A chain that is longer is taken for one whose names grow without end. */
const MAX_HOPS = 8;
const LOOPBACK = ['localhost', '127.0.0.1', '[::1]'];
const KINDS = ['forwards', 'origins'] as const;
type Kind = (typeof KINDS)[number];

/** It sees only the addresses that the edge knows as its own: `edgeUrl`, and those of the relays that are connected. */
export async function refuseLoops(env: Env, edgeUrl: string, before: LiveConfig, config: LiveConfig): Promise<void> {
  const starts = startsOf(config);
  const channels = channelsOf(config);
  const linksOf = (version: LiveConfig): string => JSON.stringify([startsOf(version), [...channelsOf(version)]]);
  if (starts.length === 0 || linksOf(config) === linksOf(before)) return;
  const own = await ownServers(env, edgeUrl);
  const cleared = new Set<string>();
  const follow = async (kind: Kind, trail: readonly string[], path: string): Promise<void> => {
    if (cleared.has(`${kind} ${path}`)) return;
    if (trail.includes(path) || trail.filter((each) => !channels.has(each)).length > MAX_HOPS) {
      const chain = [...trail, path].slice(0, trail.includes(path) ? MAX_HOPS : 3).join(' to ');
      const cure = 'Narrow "streams", or use another app for the copy';
      throw new Refusal('bad-request', `The ${kind} make a loop on this server, from ${chain} and on. ${cure}.`);
    }
    for (const url of urlsOf(config, kind, path).filter((each) => own.has(serverOf(each)))) {
      const next = valueIn(await settle(() => pathIn(config, url, kind)));
      if (next) await follow(kind, [...trail, path], next);
    }
    // Forwards are followed with the media, and origins against it.
    const sources = channels.get(path)?.tracks.map(({ stream }) => stream) ?? [];
    for (const next of kind === 'forwards' ? channelsReading(config, path) : sources)
      await follow(kind, [...trail, path], next);
    cleared.add(`${kind} ${path}`);
  };
  for (const { kind, path } of starts) await follow(kind, [], path);
  for (const kind of KINDS) for (const path of channels.keys()) await follow(kind, [], path);
}

/** For each entry, a stream that it applies to. */
function startsOf(config: LiveConfig): { kind: Kind; path: string; entry: object }[] {
  return KINDS.flatMap((kind) =>
    config
      .findApps((written) => kind in written)
      .flatMap((address) =>
        config.requireApp(address)[kind].map((entry) => {
          return { kind, entry, path: joinPath({ ...address, stream: entry.streams.replace('*', 'any') }) };
        }),
      ),
  );
}

function urlsOf(config: LiveConfig, kind: Kind, path: string): string[] {
  const address = splitPath(path);
  const app = config.findApp(address);
  const remotes = app && (kind === 'forwards' ? forwardsOf(app, address) : originOf(app, address)?.remotes);
  return remotes?.map(({ url }) => url) ?? [];
}

async function ownServers(env: Env, edgeUrl: string): Promise<Set<string>> {
  const edge = new URL(edgeUrl);
  const edgeHosts = LOOPBACK.includes(edge.hostname) ? LOOPBACK : [edge.hostname];
  const ofRelays = (await askEveryRelay(env, 'relay.report', {})).flatMap(({ result }) => {
    const { addresses = [], listeners = [] } = result ?? {};
    return listeners.flatMap(({ protocol, port, address = [] }) => {
      const hosts = [...LOOPBACK, ...edgeHosts, ...addresses.concat(address).map(asUrlHost)];
      return hosts.map((host) => `${protocol}://${host}:${port}`);
    });
  });
  return new Set([...edgeHosts.map((host) => `${edge.protocol}//${host}:${edge.port}`), ...ofRelays].map(serverOf));
}

function serverOf(url: string): string {
  const { scheme = '', host = '', port = USUAL_PORTS[scheme] } = splitUrl(url).server ?? {};
  return `${scheme} ${host.toLowerCase()} ${port}`;
}

/** A rendition is pulled from its stream. Nothing can be forwarded to one. */
function pathIn(config: LiveConfig, url: string, kind: Kind): string {
  const { server, rest } = splitUrl(url);
  const streamId = pairsIn(splitOnce(rest, '?')[1], '&').find(([name]) => name === 'streamid')?.[1];
  const isSrt = schemeOf(url) === 'srt';
  const locator = isSrt ? readStreamId(streamId ?? '') : readResource(rest.replace(/^\/wh[ie]p\//, ''));
  const vhost = vhostOfLocator(config, { ...locator, host: locator.host ?? (isSrt ? undefined : server?.host) });
  const app = kind === 'origins' ? config.findApp({ vhost, app: locator.app }) : undefined;
  const { parent: stream = locator.stream } = (app && renditionNamed(app, locator.stream)) ?? {};
  return joinPath({ vhost, app: locator.app, stream });
}
