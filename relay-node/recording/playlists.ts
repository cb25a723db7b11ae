// The playlists on the disk for the HLS format: one in each clip's directory, and one in the directory above that joins
// the clips there. They list what is on the disk. Each entry ends in an empty line, so that adding and removing one
// needs little parsing.
import { readFile, rename, unlink, writeFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { durationMsOf, type SegmentReport } from '../../shared/recording/reports.ts';
import { type Disk, unlessMissing } from './disk.ts';

const CLIP_PLAYLIST = 'clip.m3u8';
const JOINED_PLAYLIST = 'index.m3u8';
/** A playlist that does not start like this is someone else's, and is left alone. */
const SIGNATURE = '#EXTM3U\n# Kept up to date by Millrace\n#EXT-X-VERSION:7\n';
const END = '#EXT-X-ENDLIST\n';
const DISCONTINUITY = '#EXT-X-DISCONTINUITY\n';
/** About a week of six-second segments. Beyond it the oldest entries go. */
const MAX_PLAYLIST_BYTES = 24 * 1024 * 1024;

interface Playlist {
  targetSeconds: number;
  sequence: number;
  discontinuities: number;
  entries: string;
  isOver: boolean;
}

type Edit = (playlist: Playlist, uri: string) => void;

/** No method rejects: a playlist is not worth a recording. */
export class Playlists {
  readonly #disk: Disk;
  readonly #onError: (error: unknown) => void;
  #last: Promise<void> = Promise.resolve();

  constructor(disk: Disk, onError: (error: unknown) => void) {
    this.#onError = onError;
    this.#disk = disk;
  }

  /** Safe to repeat. */
  add(segment: SegmentReport): Promise<void> {
    const { name, number, startedAtMs, headerBytes, bytes } = segment;
    const seconds = durationMsOf(segment) / 1000;
    return this.#editBoth(name, (playlist, uri) => {
      if (playlist.entries.includes(`\n${uri}\n`)) return;
      const lines = [
        `#EXT-X-PROGRAM-DATE-TIME:${new Date(startedAtMs).toISOString()}`,

        `#EXTINF:${seconds.toFixed(3)},`,
        `#EXT-X-BYTERANGE:${bytes - headerBytes}@${headerBytes}`,
        uri,
      ];
      const entry = `${lines.join('\n')}\n\n`;
      const follows = playlist.entries.endsWith(`\n${uri.replace(/\d+(?=\.mp4$)/, `${number - 1}`)}\n\n`);
      playlist.entries += follows ? entry : openingFor(entry, playlist.entries !== '') + entry;
      playlist.targetSeconds = Math.max(playlist.targetSeconds, Math.ceil(seconds));
      playlist.isOver = false;
      while (playlist.entries.length > MAX_PLAYLIST_BYTES) removeEntryAt(playlist, 0);
    });
  }

  /** `name` is that of any segment of the clip. */
  end(name: string): Promise<void> {
    return this.#editBoth(name, (playlist) => {
      playlist.isOver = true;
    });
  }

  /** Any name may be given. */
  async remove(name: string): Promise<void> {
    if (!/\/\d+\.mp4$/.test(name)) return;
    return this.#editBoth(name, (playlist, uri) => removeEntryAt(playlist, playlist.entries.indexOf(`\n${uri}\n`)));
  }

  #editBoth(name: string, edit: Edit): Promise<void> {
    const clip = posix.dirname(name);
    const edited = this.#last.then(async () => {
      await this.#edit(posix.join(clip, CLIP_PLAYLIST), name, edit);
      await this.#edit(posix.join(posix.dirname(clip), JOINED_PLAYLIST), name, edit);
    });
    this.#last = edited.catch(this.#onError);
    return this.#last;
  }

  async #edit(file: string, name: string, edit: Edit): Promise<void> {
    const path = this.#disk.pathOf(file);
    const before = await unlessMissing(readFile(path, 'latin1'));
    if (before !== undefined && !before.startsWith(SIGNATURE)) return;
    const playlist = parse(before ?? '');
    edit(playlist, posix.relative(posix.dirname(file), name).split('/').map(encodeURIComponent).join('/'));
    if (playlist.entries === '') return unlessMissing(unlink(path));
    // Renamed into place, so that neither a player nor a crash sees half of it.
    const draft = join(dirname(path), `.${process.pid}.m3u8`);
    await writeFile(draft, format(playlist), 'latin1');
    await rename(draft, path);
  }
}

function parse(text: string): Playlist {
  const entriesAt = text.indexOf('\n\n') + 2;
  const numberAfter = (tag: string): number =>
    Number(new RegExp(`${tag}:(\\d+)`).exec(text.slice(0, entriesAt))?.[1] ?? 0);
  const isOver = text.endsWith(END);
  return {
    targetSeconds: numberAfter('TARGETDURATION'),
    sequence: numberAfter('MEDIA-SEQUENCE'),
    discontinuities: numberAfter('DISCONTINUITY-SEQUENCE'),
    entries: text.slice(entriesAt, isOver ? -END.length : undefined),
    isOver,
  };
}

function format({ targetSeconds, sequence, discontinuities, entries, isOver }: Playlist): string {
  const tags = [
    `TARGETDURATION:${targetSeconds}`,
    `MEDIA-SEQUENCE:${sequence}`,
    `DISCONTINUITY-SEQUENCE:${discontinuities}`,
  ];
  return `${SIGNATURE}${tags.map((tag) => `#EXT-X-${tag}\n`).join('')}\n${entries}${isOver ? END : ''}`;
}

/** For an entry that does not follow on from the one before. Each file starts with the header that a player needs. */
function openingFor(entry: string, isAfterAnother: boolean): string {
  const [, headerBytes, uri] = /@(\d+)\n(.+)\n/.exec(entry) ?? [];
  return `${isAfterAnother ? DISCONTINUITY : ''}#EXT-X-MAP:URI="${uri}",BYTERANGE="${headerBytes}@0"\n`;
}

function removeEntryAt(playlist: Playlist, within: number): void {
  const { entries } = playlist;
  if (within < 0) return;
  const previousEnd = entries.lastIndexOf('\n\n', within);
  const [start, end] = [previousEnd < 0 ? 0 : previousEnd + 2, entries.indexOf('\n\n', within) + 2];
  const rest = entries.slice(end);
  if (start === 0) playlist.sequence++;
  if (start === 0 && entries.startsWith(DISCONTINUITY)) playlist.discontinuities++;
  const opening = rest === '' || rest.startsWith(DISCONTINUITY) ? '' : openingFor(rest, start > 0);
  playlist.entries = entries.slice(0, start) + opening + rest;
}
