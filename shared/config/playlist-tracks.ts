import { SOURCE_LAYER } from '../layers.ts';
import type { App } from './app.ts';
import { entryOf } from './tables.ts';

type Kind = 'video' | 'audio';

/** As a publisher may call a layer. */
const RID = /^[\w-]{1,16}$/;
const PUBLISHED_SOUND = /^audio([2-9]|1[0-6])$/;

/** An app's playlists must name tracks that a stream of it can have. A wrong name would only leave a rendition out, unexplained. */
export function checkPlaylistTracks(
  { playlists, renditions }: Pick<App, 'playlists' | 'renditions'>,
  complain: (at: readonly (string | number)[], message: string) => void,
): void {
  const check = (kind: Kind, name: string | undefined, index: number | undefined, at: (string | number)[]): void => {
    const fault = name === undefined ? undefined : faultIn(renditions, kind, name, index);
    if (fault) complain(['playlists', ...at], fault);
  };
  for (const [playlist, { renditions: listed, templates }] of Object.entries(playlists)) {
    for (const kind of ['video', 'audio'] as const) {
      for (const [at, entry] of listed.entries())
        check(kind, entry[kind], entry[`${kind}Index`], [playlist, 'renditions', at, kind]);
      for (const [at, { [kind]: filter }] of templates.entries()) {
        if (typeof filter === 'object')
          check(kind, filter.track, filter.index, [playlist, 'templates', at, kind, 'track']);
      }
    }
  }
}

function faultIn(renditions: App['renditions'], kind: Kind, name: string, index = 0): string | undefined {
  if (name === kind || name === SOURCE_LAYER) return undefined;
  const rendition = entryOf(renditions, name);
  if (rendition && typeof rendition[kind] !== 'object')
    return `the rendition "${name}" does not encode ${kind}. For the publisher's, write "${kind}"`;
  if (!rendition && !(kind === 'video' ? RID : PUBLISHED_SOUND).test(name)) {
    const keys = Object.keys(renditions).filter((key) => typeof renditions[key]?.[kind] === 'object');
    const published = kind === 'video' ? '"video", a rid' : '"audio"';
    return `must be ${published}, or a rendition that encodes ${kind}, of which the app has ${keys.join(', ') || 'none'}`;
  }
  return index > 0
    ? `"${name}" is one track, so it has no index ${index}. An index counts within "${kind}"`
    : undefined;
}
