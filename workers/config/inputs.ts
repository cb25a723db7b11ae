// The streams that a relay fetches or listens for by itself, as the configuration has them.
import { type Origin, originOf } from '../../shared/config/streams.ts';
import { portsOf } from '../../shared/config/udp.ts';
import type { UdpInput } from '../../shared/feeds.ts';
import { joinPath, splitPath } from '../../shared/stream-path.ts';
import { type ChannelInput, channelInputOf } from './channels.ts';
import type { LiveConfig } from './live-config.ts';

export type Input = { readonly relay?: string } & (
  | ({ readonly kind: 'origin' } & Origin)
  | ({ readonly kind: 'udp' } & Omit<UdpInput, 'path'>)
  | ChannelInput
);

const standing = new WeakMap<LiveConfig, ReadonlyMap<string, Input>>();

/** By path, those that run whether or not anyone watches. */
export function standingInputsOf(config: LiveConfig): ReadonlyMap<string, Input> {
  const inputs = standing.get(config) ?? new Map(findStanding(config));
  standing.set(config, inputs);
  return inputs;
}

export function inputOf(config: LiveConfig, path: string): Input | undefined {
  const address = splitPath(path);
  const app = config.findApp(address);
  const origin = app && originOf(app, address);
  return (
    channelInputOf(config, path) ?? standingInputsOf(config).get(path) ?? (origin && { kind: 'origin', ...origin })
  );
}

function* findStanding(config: LiveConfig): Generator<[string, Input]> {
  for (const appAddress of config.findApps(({ origins, udp, files }) => !!(origins ?? udp ?? files))) {
    const app = config.requireApp(appAddress);
    for (const entry of [...app.origins, ...app.files].filter(({ alwaysOn }) => alwaysOn)) {
      const stream = 'stream' in entry ? entry.stream : entry.streams;
      const origin = originOf(app, { ...appAddress, stream });
      if (origin) yield [joinPath({ ...appAddress, stream }), { kind: 'origin', ...origin }];
    }
    for (const { stream, ...port } of app.udp.flatMap(portsOf)) {
      yield [joinPath({ ...appAddress, stream }), { kind: 'udp', ...port }];
    }
  }
}
