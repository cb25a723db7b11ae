// What the settings of an app say about one stream: where it comes from, where it goes, and what it is made of.
import type { z } from 'zod';
import type { forwardSchema, Remote } from '../feeds.ts';
import { type Item, titleOfAll } from '../files.ts';
import { type Rendition, type RenditionSettings, STREAM_VARIABLE } from '../renditions.ts';
import { nameSchema, type StreamAddress } from '../stream-path.ts';
import type { App } from './app.ts';
import { type FileSettings, itemsOf } from './files.ts';
import { maskUrl } from './mask-remotes.ts';
import { fillIn, type OriginSettings } from './remotes.ts';
import { entryOf } from './tables.ts';
import { portsOf } from './udp.ts';

export interface Origin extends Pick<OriginSettings, 'alwaysOn' | 'relay'> {
  /** In the order that they are tried. */
  readonly remotes: readonly Remote[];
}

/**
 * The files or the origin that name the stream, or else the first origin with a wildcard that matches. A channel, or a
 * stream that a port feeds, has none.
 */
export function originOf({ files, origins, udp, channels }: App, address: StreamAddress): Origin | undefined {
  const played = files.find(({ stream }) => stream === address.stream);
  if (played) return originOfFiles(played);
  if (entryOf(channels, address.stream)) return undefined;
  if (origins.length === 0 || udp.flatMap(portsOf).some(({ stream }) => stream === address.stream)) return undefined;
  const own = origins.find(({ streams }) => streams === address.stream);
  for (const { streams, urls, alwaysOn, relay, ...options } of own ? [own] : origins) {
    const match = matchOf(streams, address.stream);
    if (match === undefined) continue;
    return { alwaysOn, relay, remotes: urls.map((url) => ({ ...options, ...urlsOf(url, address, match) })) };
  }
  return undefined;
}

/** Null if the stream has none. */
export function fallbackOf({ fallback }: App, { stream }: StreamAddress): Item[] | null {
  const matches = (pattern: string): boolean => matchOf(pattern, stream) !== undefined;
  return fallback && [fallback.streams].flat().some(matches) ? itemsOf(fallback) : null;
}

/** All that match. */
export function forwardsOf(app: App, address: StreamAddress): z.infer<typeof forwardSchema>[] {
  return app.forwards.flatMap(({ streams, url, rendition, ...options }) => {
    const match = matchOf(streams, address.stream);
    if (match === undefined) return [];
    return { ...options, ...urlsOf(url, address, match), rendition: renditionByKey(app, rendition) };
  });
}

export function renditionByKey({ renditions }: Pick<App, 'renditions'>, key = ''): Rendition | undefined {
  const settings = entryOf(renditions, key);
  return settings && { key, video: settings.video, audio: settings.audio };
}

/** The renditions that a viewer can change to as it plays. Its sound stays as it is. */
export function ladderOf({ renditions }: Pick<App, 'renditions'>): Rendition[] {
  return Object.entries(renditions).flatMap(([key, { video }]) =>
    typeof video === 'object' ? { key, video, audio: 'bypass' as const } : [],
  );
}

/** The renditions that a playlist can name as its sound. */
export function audioRenditionsOf({ renditions }: Pick<App, 'renditions'>): Rendition[] {
  return Object.entries(renditions).flatMap(([key, { audio }]) =>
    typeof audio === 'object' ? { key, video: 'bypass' as const, audio } : [],
  );
}

/** If the name is that of a rendition: which, and of what stream. Of two that fit, the one that explains more of it. */
export function renditionNamed(
  { renditions }: Pick<App, 'renditions'>,
  name: string,
): { key: string; parent: string } | undefined {
  const fitting = Object.entries(renditions).flatMap(([key, settings]) => {
    const parent = matchOf(nameTemplateOf(key, settings).replace(STREAM_VARIABLE, '*'), name);
    return parent && nameSchema.safeParse(parent).success ? { key, parent } : [];
  });
  return fitting.sort((a, b) => a.parent.length - b.parent.length)[0];
}

export function nameTemplateOf(key: string, { name }: RenditionSettings): string {
  return name ?? `${STREAM_VARIABLE}_${key}`;
}

function originOfFiles({ loop, alwaysOn, relay, play }: FileSettings): Origin {
  const items = itemsOf({ play });
  const url = `file:${titleOfAll(items)}`;
  return { alwaysOn, relay, remotes: [{ url, shownUrl: url, files: { items, loop } }] };
}

function urlsOf(template: string, address: StreamAddress, match: string): Pick<Remote, 'url' | 'shownUrl'> {
  const values = { ...address, match };
  return { url: fillIn(template, values), shownUrl: fillIn(maskUrl(template), values) };
}

/** What the "*" stands for, or the whole name if there is none. Never dots first, which in a URL could leave a folder. */
function matchOf(pattern: string, name: string): string | undefined {
  const [start = '', end] = pattern.split('*');
  if (end === undefined) return name === start ? name : undefined;
  const match = name.slice(start.length, name.length - end.length);
  return start + match + end === name && !match.startsWith('.') ? match : undefined;
}
