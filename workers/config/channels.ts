// The channels of a configuration.
import type { ChannelOrder } from '../../shared/channels.ts';
import { orderOf } from '../../shared/config/channel-graph.ts';
import { joinPath } from '../../shared/stream-path.ts';
import type { LiveConfig } from './live-config.ts';

export interface Channel extends ChannelOrder {
  readonly relay?: string;
}

/** Without its tracks, so that a change to those does not end its session. */
export interface ChannelInput {
  readonly kind: 'channel';
  readonly relay?: string;
}

const known = new WeakMap<LiveConfig, ReadonlyMap<string, Channel>>();

/** By path. */
export function channelsOf(config: LiveConfig): ReadonlyMap<string, Channel> {
  const channels = known.get(config) ?? new Map(findChannels(config).map((channel) => [channel.path, channel]));
  known.set(config, channels);
  return channels;
}

export function channelInputOf(config: LiveConfig, path: string): ChannelInput | undefined {
  const channel = channelsOf(config).get(path);
  return channel && { kind: 'channel', relay: channel.relay };
}

/** The paths of those that have a track of this stream. */
export function channelsReading(config: LiveConfig, path: string): string[] {
  const readers = [...channelsOf(config).values()].filter(({ tracks }) => tracks.some(({ stream }) => stream === path));
  return readers.map((channel) => channel.path);
}

function findChannels(config: LiveConfig): Channel[] {
  return config
    .findApps(({ channels }) => !!channels)
    .flatMap((address) =>
      Object.entries(config.requireApp(address).channels).map(([stream, { tracks, relay }]) => ({
        path: joinPath({ ...address, stream }),
        tracks: tracks.map((track) => orderOf(track, (source) => config.findApp(source))),
        relay,
      })),
    );
}
