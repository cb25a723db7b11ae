// Which relay runs each channel, how its sources get there, and how it fares.
import type { ChannelInfo } from '../../shared/api/channels.ts';
import type { Params } from '../../shared/link.ts';
import { Refusal, unwrap } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { sha256Hex } from '../auth/secrets.ts';
import { channelsOf, channelsReading } from '../config/channels.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Env } from '../env.ts';
import { askRelays, fleetOf } from '../objects/relays.ts';
import { viewerSettingsOf } from './stream-settings.ts';

export type PlacedStatus = Omit<ChannelInfo, 'etag' | 'settings'>;

export async function channelsOfRelay(
  env: Env,
  config: LiveConfig,
  relayId: string,
): Promise<Params<'channel.configure'>> {
  const homes = await homesOf(env, config);
  const channels = [...channelsOf(config).values()].filter(({ path }) => homes.get(path) === relayId);
  const paths = new Set(channels.flatMap(({ tracks }) => tracks.map(({ stream }) => stream)));
  const sources = Array.from(paths, async (path) => {
    const app = config.findApp(splitPath(path));
    return { path, stamp: app ? await sha256Hex(JSON.stringify(viewerSettingsOf(app, path))) : '' };
  });
  return { channels, sources: await Promise.all(sources) };
}

/** A channel needs no credential for its sources, since only an admin can make one. */
export async function supplySource(env: Env, config: LiveConfig, relayId: string, path: string): Promise<void> {
  if (channelsReading(config, path).length === 0)
    throw new Refusal('not-found', `No channel reads ${path}.`, 'reconfigured');
  const settings = viewerSettingsOf(config.requireApp(splitPath(path)), path);
  unwrap(await env.STREAMS.getByName(path).holdAt(relayId, settings));
}

/** In the order of `paths`. */
export async function statusesOf(env: Env, config: LiveConfig, paths: readonly string[]): Promise<PlacedStatus[]> {
  const homes = await homesOf(env, config);
  const answers = await askRelays(
    env,
    [...new Set(paths.flatMap((path) => homes.get(path) ?? []))],
    'channel.list',
    {},
  );
  return paths.map((path) => {
    const relay = homes.get(path);
    const { items = [] } = answers.find(({ relayId }) => relayId === relay)?.result ?? {};
    const status = items.find((item) => item.path === path);
    if (status) return { ...status, relay };
    const detail = relay
      ? `The relay ${relay} is not connected, or is too old to run it.`
      : 'No relay that can run it is connected.';
    const cure = 'Start or upgrade the relay, or correct the "relay" of the channel.';
    return { path, relay, state: 'unplaced', detail, cure, tracks: [] };
  });
}

async function homesOf(env: Env, config: LiveConfig): Promise<ReadonlyMap<string, string>> {
  return channelsOf(config).size > 0 ? fleetOf(env).homes() : new Map();
}
