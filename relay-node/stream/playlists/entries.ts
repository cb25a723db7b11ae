// What a playlist comes to, for the tracks that a stream has now.
import { MAX_LAYER_NAME_LENGTH } from '../../../shared/layers.ts';
import { fillInName } from '../../../shared/playlist-names.ts';
import { MAX_ENTRIES, type Playlist, playlistNamed } from '../../../shared/playlists.ts';
import type { MediaKind } from '../../codecs/catalog.ts';
import type { Stream } from '../stream.ts';
import { filterVariants } from './filters.ts';
import { byArea, pickNamed, type Variant, variantsOf } from './variants.ts';

export { audioVariantsOf, findVariant, type Variant } from './variants.ts';

/** One quality that a player can choose. It has video or audio, or both. */
export interface Entry {
  /** Unique in its playlist. It is the operator's text, with no double quote or control character. */
  readonly name: string;
  readonly video?: Variant;
  readonly audio?: Variant;
}

/** It leaves room for the number that tells two of one name apart. */
const MAX_FILLED_LENGTH = MAX_LAYER_NAME_LENGTH - 8;

type Offered = Readonly<Record<MediaKind, readonly Variant[]>>;

/** Best first. Empty while the stream has none of its tracks. Throws a `Refusal` if there is no such playlist. */
export function entriesOf(stream: Stream, playlist: string | undefined): Entry[] {
  const settings = playlistNamed(stream.playlists, playlist);
  const offered = { video: variantsOf(stream, 'video'), audio: variantsOf(stream, 'audio') };
  if (!settings) return defaultEntries(offered);
  const all = [
    ...settings.renditions.flatMap((listed) => listedEntry(stream, offered, listed)),
    ...settings.templates.flatMap((template) => filledEntries(offered, template)),
  ];
  const isSame = (a: Entry, b: Entry): boolean => a.video?.id === b.video?.id && a.audio?.id === b.audio?.id;
  const distinct = all.filter((entry, at) => all.findIndex((other) => isSame(entry, other)) === at);
  const ranked = distinct.sort((a, b) => Number(!a.video) - Number(!b.video) || byArea(a.video, b.video));
  return withDistinctNames(ranked.slice(0, MAX_ENTRIES));
}

function defaultEntries({ video: videos, audio: [audio] }: Offered): Entry[] {
  if (videos.length > 0) return videos.map((video) => ({ name: video.id, video, audio }));
  return audio ? [{ name: audio.id, audio }] : [];
}

/** It goes on without its sound, but not without its picture. */
function listedEntry(stream: Stream, offered: Offered, listed: Playlist['renditions'][number]): Entry[] {
  const [video, audio] = (['video', 'audio'] as const).map((kind) => {
    const name = listed[kind];
    return name === undefined ? undefined : pickNamed(stream, offered[kind], name, listed[`${kind}Index`]);
  });
  return (listed.video ? video : audio) ? [{ name: listed.name, video, audio }] : [];
}

/** Each video that passes, with each sound that does. */
function filledEntries(offered: Offered, template: Playlist['templates'][number]): Entry[] {
  const { name, video: ofVideo = {}, audio: ofAudio = { index: 0 } } = template;
  const sounds = ofAudio === 'none' ? [] : filterVariants(offered.audio, ofAudio);
  const named = (tracks: Omit<Entry, 'name'>): Entry => ({
    name: fillInName(name, tracks).slice(0, MAX_FILLED_LENGTH),
    ...tracks,
  });
  if (ofVideo === 'none') return sounds.map((audio) => named({ audio }));
  // A layer that has never been sent has no size to be named by.
  return filterVariants(offered.video, ofVideo)
    .filter(({ isActive, width }) => isActive || width !== undefined)
    .flatMap((video) => (sounds.length > 0 ? sounds.map((audio) => named({ video, audio })) : named({ video })));
}

function withDistinctNames(entries: readonly Entry[]): Entry[] {
  const taken = new Set<string>();
  return entries.map((entry) => {
    let { name } = entry;
    for (let count = 2; taken.has(name); count++) name = `${entry.name} (${count})`;
    taken.add(name);
    return { ...entry, name };
  });
}
