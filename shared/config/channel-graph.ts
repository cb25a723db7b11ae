// Which streams the channels of a whole configuration read.
import { MAX_CHANNEL_SOURCES, MAX_CHANNELS, type TrackOrder } from '../channels.ts';
import { type AppAddress, appPathOf, joinPath, splitPath } from '../stream-path.ts';
import type { App } from './app.ts';
import type { ChannelTrack } from './channels.ts';
import type { Complain } from './conflicts.ts';
import { renditionNamed } from './streams.ts';

type FindApp = (address: AppAddress) => App | undefined;

/** An app, with the keys that lead to it in the document. */
export interface PlacedApp {
  readonly at: readonly string[];
  readonly address: AppAddress;
  readonly app: App;
}

/** A channel. Each of its reads is a path as it was written, and the stream that this comes to. */
interface Reader {
  readonly at: readonly string[];
  readonly reads: readonly { readonly written: string; readonly path: string }[];
}

/** A rendition is no stream, so a track that names one is read from the stream that it is made from. */
export function orderOf(track: ChannelTrack, findApp: FindApp): TrackOrder {
  const address = splitPath(track.stream);
  const app = findApp(address);
  const named = app && renditionNamed(app, address.stream);
  if (!named) return track;
  const isMade = track.kind !== 'data' && app.renditions[named.key]?.[track.kind] !== 'bypass';
  return { ...track, stream: joinPath({ ...address, stream: named.parent }), ...(isMade && { variant: named.key }) };
}

export function checkChannels(apps: readonly PlacedApp[], complain: Complain): void {
  const byPath = new Map(apps.map(({ address, app }) => [appPathOf(address), app]));
  const findApp: FindApp = (address) => byPath.get(appPathOf(address));
  const channels = new Map<string, Reader>(
    apps.flatMap(({ at, address, app }) =>
      Object.entries(app.channels).map(([stream, { tracks }]) => {
        const reads = tracks.map((track) => ({ written: track.stream, path: orderOf(track, findApp).stream }));
        return [joinPath({ ...address, stream }), { at: [...at, 'channels', stream], reads }] as const;
      }),
    ),
  );
  const sources = new Set([...channels.values()].flatMap(({ reads }) => reads.map(({ path }) => path)));
  if (sources.size > MAX_CHANNEL_SOURCES) complain([], `all channels together may read ${MAX_CHANNEL_SOURCES} streams`);
  if (channels.size > MAX_CHANNELS) complain([], `all apps together may have ${MAX_CHANNELS} channels`);
  else checkCycles(channels, complain);
}

function checkCycles(channels: ReadonlyMap<string, Reader>, complain: Complain): void {
  const visited = new Set<string>();
  /** `trail` has the channels that led here, each with how it names the next. */
  const follow = (path: string, trail: readonly { path: string; step: string }[]): void => {
    const { at = [], reads = [] } = channels.get(path) ?? {};
    const start = trail.findIndex((earlier) => earlier.path === path);
    const steps = start < 0 ? [] : trail.slice(start).map(({ step }) => step);
    if (steps.length > 0)
      complain(at, `this makes a cycle: ${path} reads ${steps.join(', which reads ')}. Remove one link`);
    if (visited.has(path)) return;
    visited.add(path);
    for (const [next, written] of new Map(reads.map((read) => [read.path, read.written]))) {
      follow(next, [...trail, { path, step: next === written ? next : `${written}, a rendition of ${next}` }]);
    }
  };
  for (const path of channels.keys()) follow(path, []);
}
