// The <Playlists> of a .mux file.
import type { ChannelDocument, ChannelTrack } from '../../shared/config/channels.ts';
import type { TrackFilter } from '../../shared/playlists.ts';
import type { Fields } from './fields.ts';

type Playlists = NonNullable<ChannelDocument['playlists']>;
type Playlist = Playlists[string];
type Kind = 'video' | 'audio';
/** By <NewTrackName>. */
type Tracks = ReadonlyMap<string, ChannelTrack>;

const TAGS = { video: 'Video', audio: 'Audio' } as const;
const KINDS = ['video', 'audio'] as const;
const ENCODINGS = ['all', 'bypassed', 'encoded'] as const;
/** What follows Min or Max in the file, what follows min or max here, and how many of its units make one of these. */
const BOUNDS: Record<Kind, readonly [string, string, number][]> = {
  video: [
    ['Width', 'Width', 1],
    ['Height', 'Height', 1],
    ['FPS', 'FrameRate', 1],
    ['Bitrate', 'BitrateKbps', 1000],
  ],
  audio: [
    ['Samplerate', 'SampleRate', 1],
    ['Channel', 'Channels', 1],
    ['Bitrate', 'BitrateKbps', 1000],
  ],
};

/** By the name of each track that they use. */
export function kindsInPlaylists(playlists: readonly Fields[]): Map<string, Kind> {
  const uses = (playlist: Fields, kind: Kind): (string | undefined)[] => [
    ...playlist.all('Rendition').map((rendition) => rendition.text(TAGS[kind])),
    ...playlist.all('RenditionTemplate').map((template) => template.find(`${TAGS[kind]}Template`)?.text('VariantName')),
  ];
  const pairs = KINDS.flatMap((kind) =>
    playlists.flatMap((playlist) => uses(playlist, kind).flatMap((name) => (name ? [[name, kind] as const] : []))),
  );
  return new Map(pairs);
}

export function readPlaylists(playlists: readonly Fields[], tracks: Tracks): Playlists {
  const read = new Map<string, Playlist>();
  for (const playlist of playlists) {
    // Only a label, where there is a <FileName>.
    const label = playlist.text('Name');
    const name = (playlist.text('FileName') ?? label ?? playlist.requireText('FileName')).replace(/\.m3u8$/i, '');
    if (read.has(name)) playlist.fail(`another <Playlist> already has the <FileName> "${name}"`);
    const renditions = playlist.all('Rendition').map((rendition) => readRendition(rendition, tracks));
    const templates = playlist.all('RenditionTemplate').map((template) => readTemplate(template, tracks));
    if (renditions.length + templates.length === 0)
      playlist.fail('<Playlist> needs a <Rendition> or a <RenditionTemplate>');
    read.set(name, {
      ...(renditions.length > 0 && { renditions }),
      ...(templates.length > 0 && { templates }),
      ...(playlist.find('Options')?.boolean('WebRtcAutoAbr') === false && { adaptive: false }),
    });
  }
  return Object.fromEntries(read);
}

function readRendition(fields: Fields, tracks: Tracks): NonNullable<Playlist['renditions']>[number] {
  const [video, audio] = KINDS.map((kind) => trackNamed(fields, TAGS[kind], kind, tracks));
  if (!video && !audio) fields.fail('<Rendition> needs <Video> or <Audio>');
  return { name: fields.requireText('Name'), ...(video && { video }), ...(audio && { audio }) };
}

function readTemplate(fields: Fields, tracks: Tracks): NonNullable<Playlist['templates']>[number] {
  const [video = 'none', audio = 'none'] = KINDS.map((kind) => {
    const filter = fields.find(`${TAGS[kind]}Template`);
    return filter && readFilter(filter, kind, tracks);
  });
  if (video === 'none' && audio === 'none') fields.fail('<RenditionTemplate> needs <VideoTemplate> or <AudioTemplate>');
  return { name: fields.requireText('Name'), video, audio };
}

function readFilter(fields: Fields, kind: Kind, tracks: Tracks): TrackFilter {
  const track = trackNamed(fields, 'VariantName', kind, tracks);
  const written = fields.text('EncodingType')?.toLowerCase() ?? 'all';
  const encoding =
    ENCODINGS.find((known) => known === written) ??
    fields.require('EncodingType').fail(`<EncodingType> must be one of ${ENCODINGS.join(', ')}`);
  const bounds = BOUNDS[kind].flatMap(([theirs, ours, unit]) =>
    ['Min', 'Max'].flatMap((end) => {
      const value = fields.number(end + theirs) ?? 0;
      return value > 0 ? [[end.toLowerCase() + ours, value / unit]] : [];
    }),
  );
  // Whatever made it, a channel's own track is one that is published.
  return { ...(track ? { track } : encoding !== 'all' && { encoding }), ...Object.fromEntries(bounds) };
}

/** A name stands for one track here, so the only index that it can have is 0. */
function trackNamed(fields: Fields, tag: string, kind: Kind, tracks: Tracks): string | undefined {
  const [name, hint] = [fields.text(tag), `${TAGS[kind]}IndexHint`];
  if (name === undefined) return undefined;
  const track = tracks.get(name);
  if (track?.kind !== kind) {
    const names = [...tracks].flatMap(([each, other]) => (other.kind === kind ? each : [])).join(', ') || 'none';
    return fields.require(tag).fail(`"${name}" is not the <NewTrackName> of any ${kind}. There are: ${names}`);
  }
  if ((fields.number(hint) ?? 0) > 0) {
    const cure = 'Give each layer or sound a <Track> of its own, by its rid or with <AudioIndex>';
    fields.require(hint).fail(`"${name}" is one track here, so <${hint}> must be 0. ${cure}`);
  }
  return track.name;
}
