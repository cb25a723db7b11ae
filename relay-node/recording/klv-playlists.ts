// Beside a playlist on the disk that lists KLV: a playlist of subtitles, and a multivariant one that joins the two. They
// are made anew from it at each change, so their numbers and discontinuities cannot differ from its own.
import { codecStringOf } from '../../shared/media/mp4/codec-string.ts';
import { mediaTracksOf, type TrackDescription } from '../../shared/media/track.ts';
import { webVttSegment } from '../../shared/media/webvtt.ts';
import { KLV_ATTRIBUTE, klvMediaTag } from '../../shared/recording/klv-track.ts';
import { vttNameOf } from './klv-files.ts';

/** Begins a comment in the entry of a segment that has a WebVTT file. Its codecs follow, if all have names. */
export const KLV_MARK = '# KLV beside ';
const MARKS = new RegExp(`^${KLV_MARK}(.*)\n`, 'gm');
const OWN_LINE = '# Kept up to date by Millrace\n';
/** A file that does not start like this is someone else's. */
export const PLAYLIST_START = `#EXTM3U\n${OWN_LINE}`;
const NO_CUES = `${webVttSegment([], { startMs: 0, endMs: 0 })}NOTE ${OWN_LINE}`;

export interface Companion {
  readonly name: string;
  /** Nothing if there should be no such file. */
  readonly text: string | undefined;
  /** What a file of ours with that name starts with. */
  readonly start: string;
}

export function klvMarkOf(tracks: readonly TrackDescription[]): string {
  const codecs = mediaTracksOf(tracks).map(codecStringOf);
  return `${KLV_MARK}${codecs.includes(undefined) ? '' : codecs.join(',')}\n`;
}

/** `name` is that of the playlist, and `text` is empty once that has gone. Each names only those before it. */
export function companionsOf(name: string, text: string): Companion[] {
  const stem = name.replace(/m3u8$/, '');
  const [none, klv, main] = [`${stem}none.vtt`, `${stem}klv.m3u8`, `${stem}main.m3u8`];
  const subtitles = text.includes(KLV_MARK) ? subtitlesOf(text, none) : undefined;
  return [
    { name: none, start: NO_CUES, text: subtitles?.includes(`\n${none}\n`) ? NO_CUES : undefined },
    { name: klv, start: PLAYLIST_START, text: subtitles },
    { name: main, start: PLAYLIST_START, text: subtitles && multivariant(name, klv, text) },
  ];
}

/** A clip without KLV keeps its place in time, with a file that has no cues. */
function subtitlesOf(text: string, none: string): string {
  const entries = text
    .replace(/^#EXT-X-(MAP|BYTERANGE):.*\n/gm, '')
    .split('\n\n')
    .map((entry) => entry.replace(/^[^#].*$/m, (uri) => (entry.includes(KLV_MARK) ? vttNameOf(uri) : none)));
  return entries.join('\n\n').replace(MARKS, '');
}

function multivariant(media: string, klv: string, text: string): string {
  const attributes = `BANDWIDTH=${peakBpsOf(text)}${codecsAttributeOf(text)}${KLV_ATTRIBUTE}`;
  return `${PLAYLIST_START}${klvMediaTag(klv)}\n#EXT-X-STREAM-INF:${attributes}\n${media}\n`;
}

/** Only if every segment is known to have the same, since a player refuses the whole for one codec that it lacks. */
function codecsAttributeOf(text: string): string {
  const all = Array.from(text.matchAll(MARKS), ([, codecs]) => codecs);
  const isKnown = all[0] && new Set(all).size === 1 && all.length === text.match(/^#EXTINF/gm)?.length;
  return isKnown ? `,CODECS="${all[0]}"` : '';
}

function peakBpsOf(text: string): number {
  let peakBps = 1;
  for (const [, seconds, bytes] of text.matchAll(/#EXTINF:([\d.]+),\n#EXT-X-BYTERANGE:(\d+)/g))
    peakBps = Math.max(peakBps, (8 * Number(bytes)) / Math.max(1, Number(seconds)));
  return Math.ceil(peakBps);
}
