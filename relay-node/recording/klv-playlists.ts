// Beside a playlist on the disk that lists KLV: a playlist of subtitles, and a multivariant one that joins the two. They
// are made anew from it at each change, so their numbers and discontinuities cannot differ from its own.
import { webVttSegment } from '../../shared/media/webvtt.ts';
import { KLV_ATTRIBUTE, klvMediaTag } from '../../shared/recording/klv-track.ts';
import { vttNameOf } from './klv-files.ts';

/** A comment in the entry of a segment that has a WebVTT file. */
export const KLV_MARK = '# With KLV\n';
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

/** `name` is that of the playlist, and `text` is empty once that has gone. Each names only those before it. */
export function companionsOf(name: string, text: string): Companion[] {
  const stem = name.replace(/m3u8$/, '');
  const [none, klv, main] = [`${stem}none.vtt`, `${stem}klv.m3u8`, `${stem}main.m3u8`];
  const subtitles = text.includes(KLV_MARK) ? subtitlesOf(text, none) : undefined;
  return [
    { name: none, start: NO_CUES, text: subtitles?.includes(`\n${none}\n`) ? NO_CUES : undefined },
    { name: klv, start: PLAYLIST_START, text: subtitles },
    { name: main, start: PLAYLIST_START, text: subtitles && multivariant(name, klv, peakBpsOf(text)) },
  ];
}

/** A clip without KLV keeps its place in time, with a file that has no cues. */
function subtitlesOf(text: string, none: string): string {
  const entries = text
    .replace(/^#EXT-X-(MAP|BYTERANGE):.*\n/gm, '')
    .split('\n\n')
    .map((entry) => entry.replace(/^[^#].*$/m, (uri) => (entry.includes(KLV_MARK) ? vttNameOf(uri) : none)));
  return entries.join('\n\n').replaceAll(KLV_MARK, '');
}

function multivariant(media: string, klv: string, peakBps: number): string {
  return `${PLAYLIST_START}${klvMediaTag(klv)}\n#EXT-X-STREAM-INF:BANDWIDTH=${peakBps}${KLV_ATTRIBUTE}\n${media}\n`;
}

function peakBpsOf(text: string): number {
  let peakBps = 1;
  for (const [, seconds, bytes] of text.matchAll(/#EXTINF:([\d.]+),\n#EXT-X-BYTERANGE:(\d+)/g))
    peakBps = Math.max(peakBps, (8 * Number(bytes)) / Math.max(1, Number(seconds)));
  return Math.ceil(peakBps);
}
