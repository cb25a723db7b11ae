import { DEFAULT_PLAYLIST, playlistNamed, playlistNameSchema } from '../../shared/playlists.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Rendition } from '../../shared/renditions.ts';
import type { StreamSettings } from '../../shared/stream-settings.ts';
import type { Target } from '../auth/attempt.ts';

/** The playlist that a viewer asks for, if any. `named` is one that its route has read. Throws a `Refusal` unless its stream has it. */
export function playlistOf(
  { named, url, playlist: inPath }: Partial<Pick<Target, 'url' | 'playlist'>> & { named?: string },
  { playlists = {} }: Pick<StreamSettings, 'playlists'>,
  rendition: Rendition | undefined,
): string | undefined {
  // Players that came from OvenMediaEngine name its playlists in their paths, and need none of ours to be set up.
  const heeded = Object.keys(playlists).length > 0 && !rendition ? inPath : undefined;
  const asked = named || url?.searchParams.get('playlist')?.trim() || heeded;
  if (asked === undefined) return undefined;
  if (!playlistNameSchema.safeParse(asked).success)
    throw new Refusal('bad-request', `playlist must be the name of one, such as "${DEFAULT_PLAYLIST}".`);
  if (rendition && asked !== DEFAULT_PLAYLIST) {
    const cure = 'Ask for the playlist by the name of the stream that it is made from.';
    throw new Refusal('bad-request', `That name is the rendition "${rendition.key}", which has no playlists. ${cure}`);
  }
  playlistNamed(playlists, asked);
  return asked;
}
