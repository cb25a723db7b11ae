// The <SourceStreams> of a .mux file, as the tracks of a channel.
import type { ChannelTrack } from '../../shared/config/channels.ts';
import { streamPathSchema } from '../../shared/stream-path.ts';
import type { Fields } from './fields.ts';

type Kind = ChannelTrack['kind'];

/** The first that fits. A name of sound often says which picture it goes with, and seldom the reverse. */
const KIND_HINTS: readonly [Kind, RegExp][] = [
  ['video', /video/i],
  ['audio', /audio|sound|opus|aac|mp3/i],
  ['video', /h26[45]|avc|hevc|vp[89]|av1|\d{3,4}p/i],
  ['data', /data|klv/i],
];
/** A name made of these says no more than "as it was published" or a codec, and here each viewer gets a codec that it has. */
const OWN_TRACK = /^(?:[_.-]?(?:bypass(?:ed)?|passthrough|source|video|audio|data|opus|aac|h26[45]|vp[89]))+$/i;

export interface MuxTracks {
  readonly tracks: ChannelTrack[];
  /** By each <NewTrackName>, the track that stands for it. */
  readonly byName: ReadonlyMap<string, ChannelTrack>;
}

/** `kinds` has those that the playlists give away, by <NewTrackName>. */
export function readTracks(sources: Fields, kinds: ReadonlyMap<string, Kind>, note: (text: string) => void): MuxTracks {
  const byName = new Map<string, ChannelTrack>();
  for (const source of sources.all('SourceStream')) {
    // Only a label.
    source.text('Name');
    const stream = pathOf(source);
    const mapped = source.require('TrackMap').all('Track');
    if (mapped.length === 0) source.fail('this <SourceStream> needs a <Track> in its <TrackMap>');
    for (const fields of mapped) {
      const track = readTrack(fields, stream, kinds);
      if (byName.has(track.name)) fields.fail(`another <Track> already has the <NewTrackName> "${track.name}"`);
      const twin = [...byName.values()].find((other) => isSameMedia(track, other));
      byName.set(track.name, twin ?? track);
      if (twin)
        note(`${track.name} is the same track as ${twin.name}, which is converted for viewers that lack its codec`);
    }
  }
  if (byName.size === 0) sources.fail('<SourceStreams> needs a <SourceStream>');
  return { tracks: [...new Set(byName.values())], byName };
}

function pathOf(source: Fields): string {
  const [, path] = /^stream:\/\/([^/]+\/[^/]+\/[^/]+)\/?$/i.exec(source.requireText('Url')) ?? [];
  const { data, error } = streamPathSchema.safeParse(path);
  const cure = path ? 'Its names may have letters, digits, "_", "-" and "."' : 'For another server, set up an origin';
  return error ? source.require('Url').fail(`<Url> must be like stream://default/app/stream. ${cure}`) : data;
}

function readTrack(fields: Fields, stream: string, kinds: ReadonlyMap<string, Kind>): ChannelTrack {
  const [original, name] = [fields.requireText('SourceTrackName'), fields.requireText('NewTrackName')];
  const kind =
    kinds.get(name) ??
    kindIn(original) ??
    kindIn(name) ??
    fields.fail(`nothing says whether "${original}" is video or audio. Put one of those words in its <NewTrackName>`);
  const index = fields.number('AudioIndex') ?? 0;
  const language = fields.text('Language')?.toLowerCase();
  return {
    name,
    stream,
    kind,
    ...(!OWN_TRACK.test(original) && kind !== 'data' && { variant: original }),
    ...(index > 0 && { index }),
    ...(language && { language }),
  };
}

function kindIn(name: string): Kind | undefined {
  return KIND_HINTS.find(([, hint]) => hint.test(name))?.[0];
}

function isSameMedia(track: ChannelTrack, other: ChannelTrack): boolean {
  const isRelabelled = track.language !== undefined && track.language !== other.language;
  return !isRelabelled && (['stream', 'kind', 'variant', 'index'] as const).every((key) => track[key] === other[key]);
}
