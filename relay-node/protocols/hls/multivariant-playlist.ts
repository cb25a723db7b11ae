// A Multivariant Playlist (RFC 8216bis §4.4.6).
import { codecStringOf } from '../../../shared/media/mp4/codec-string.ts';
import type { TrackDescription } from '../../../shared/media/track.ts';
import { languageTagOf } from '../language-tag.ts';
import type { Rates } from '../segments.ts';

const SUBTITLES_GROUP = 'klv';

/** One Media Playlist. */
export interface Medium {
  readonly uri: string;
  readonly tracks: readonly TrackDescription[];
  readonly rates: Rates;
}

export interface VariantStream {
  readonly name: string;
  readonly main: Medium;
  /** Those that a player may choose among, with its default first. Variants with the same share a group. */
  readonly sounds: readonly Medium[];
}

export function multivariantPlaylist(variants: readonly VariantStream[], subtitlesUri: string | undefined): string {
  const keyOf = ({ sounds }: VariantStream): string => sounds.map(({ uri }) => uri).join();
  const groups = [...new Map(variants.filter(keyOf).map((variant) => [keyOf(variant), variant.sounds]))];
  const groupOf = (variant: VariantStream): number => groups.findIndex(([key]) => key === keyOf(variant));
  const subtitles = { TYPE: 'SUBTITLES', 'GROUP-ID': quoted(SUBTITLES_GROUP), NAME: quoted('KLV'), DEFAULT: 'NO' };
  const lines = [
    '#EXTM3U',
    ...groups.flatMap(([, sounds], group) => sounds.map((sound, place) => soundTag(sound, group, place))),
    ...(subtitlesUri ? [tag('MEDIA', { ...subtitles, AUTOSELECT: 'NO', URI: quoted(subtitlesUri) })] : []),
    ...variants.flatMap((variant) => [variantTag(variant, groupOf(variant), !!subtitlesUri), variant.main.uri]),
  ];
  return `${lines.join('\n')}\n`;
}

function soundTag({ uri, tracks: [track] }: Medium, group: number, place: number): string {
  const language = languageTagOf(track?.language);
  return tag('MEDIA', {
    TYPE: 'AUDIO',
    'GROUP-ID': quoted(`audio${group}`),
    NAME: quoted(`Audio ${place + 1}${language ? ` (${language})` : ''}`),
    LANGUAGE: language && quoted(language),
    DEFAULT: place === 0 ? 'YES' : 'NO',
    AUTOSELECT: place === 0 ? 'YES' : 'NO',
    CHANNELS: quoted(`${track?.channels ?? 2}`),
    URI: quoted(uri),
  });
}

function variantTag({ name, main, sounds }: VariantStream, group: number, hasSubtitles: boolean): string {
  const video = main.tracks.find(({ kind }) => kind === 'video');
  const codecs = new Set(
    [main, ...sounds].flatMap(({ tracks }) => tracks.flatMap((track) => codecStringOf(track) ?? [])),
  );
  const withSound = (rate: 'peakBps' | 'meanBps'): number =>
    main.rates[rate] + Math.max(0, ...sounds.map(({ rates }) => rates[rate]));
  return tag('STREAM-INF', {
    BANDWIDTH: withSound('peakBps'),
    'AVERAGE-BANDWIDTH': withSound('meanBps'),
    CODECS: quoted([...codecs].join()),
    RESOLUTION: video && `${video.width}x${video.height}`,
    'FRAME-RATE': video && main.rates.frameRate.toFixed(3),
    AUDIO: group < 0 ? undefined : quoted(`audio${group}`),
    SUBTITLES: hasSubtitles ? quoted(SUBTITLES_GROUP) : undefined,
    // It is in no specification. hls.js and its players show it in their menus, and others ignore it.
    NAME: quoted(name),
  });
}

function tag(name: string, attributes: Readonly<Record<string, string | number | undefined>>): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return `#EXT-X-${name}:${given.map((pair) => pair.join('=')).join()}`;
}

/** A quoted string has no escapes (§4.2). */
function quoted(text: string): string {
  return `"${text.replaceAll('"', "'").replace(/\p{Cc}/gu, ' ')}"`;
}
