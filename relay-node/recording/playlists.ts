// The playlists on the disk for the HLS format: one in each clip's directory, and one in the directory above that joins
// the clips there. They list what is on the disk. Each entry ends in an empty line, so that adding and removing one
// needs little parsing.
import { readFile, rename, unlink, writeFile } from 'node:fs/promises';
import { basename, dirname, join, posix } from 'node:path';
import { durationMsOf } from '../../shared/recording/reports.ts';
import { type Disk, readFrom, unlessMissing } from './disk.ts';
import { vttNameOf, writeVtt } from './klv-files.ts';
import { companionsOf, KLV_MARK, klvMarkOf, PLAYLIST_START } from './klv-playlists.ts';
import type { LocalSegment } from './local-segment.ts';

const CLIP_PLAYLIST = 'clip.m3u8';
const JOINED_PLAYLIST = 'index.m3u8';
/** A playlist that does not start like this is someone else's, and is left alone. */
const SIGNATURE = `${PLAYLIST_START}#EXT-X-VERSION:7\n`;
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

type Edit = (playlist: Playlist, uri: string) => void | Promise<void>;

/** No method rejects: a playlist is not worth a recording. */
export class Playlists {
  readonly #disk: Disk;
  readonly #onError: (error: unknown) => void;
  #last: Promise<void> = Promise.resolve();

  constructor(disk: Disk, onError: (error: unknown) => void) {
    this.#onError = onError;
    this.#disk = disk;
  }

  /** Resolves once all that was asked for so far is done. */
  get settled(): Promise<void> {
    return this.#last;
  }

  /** For a closed segment, whose file and index must stay until this is done. Safe to repeat. */
  add(segment: LocalSegment): Promise<void> {
    const report = segment.report();
    const { name, number, startedAtMs, headerBytes, bytes } = report;
    const seconds = durationMsOf(report) / 1000;
    let hasVtt: boolean | undefined;
    return this.#editBoth(name, async (playlist, uri) => {
      if (playlist.entries.includes(`\n${uri}\n`)) return;
      hasVtt ??= !!(await writeVtt(this.#disk, segment).catch(this.#onError));
      const lines = [
        `#EXT-X-PROGRAM-DATE-TIME:${new Date(startedAtMs).toISOString()}`,
        `#EXTINF:${seconds.toFixed(3)},`,
        `#EXT-X-BYTERANGE:${bytes - headerBytes}@${headerBytes}`,
        uri,
      ];
      const entry = `${hasVtt ? klvMarkOf(report.tracks) : ''}${lines.join('\n')}\n\n`;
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
    return this.#editBoth(name, async (playlist, uri) => {
      const entry = removeEntryAt(playlist, playlist.entries.indexOf(`\n${uri}\n`));
      if (entry.includes(KLV_MARK)) await this.#disk.remove(vttNameOf(name));
    });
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
    await edit(playlist, posix.relative(posix.dirname(file), name).split('/').map(encodeURIComponent).join('/'));
    const text = playlist.entries === '' ? undefined : format(playlist);
    // The playlist itself last, so that an edit which a crash cuts short is made again.
    const hasKlv = [before, text].some((version) => version?.includes(KLV_MARK));
    for (const companion of hasKlv ? companionsOf(basename(path), text ?? '') : []) {
      const beside = join(dirname(path), companion.name);
      if (await isOursOrMissing(beside, companion.start)) await replace(beside, companion.text);
    }
    await replace(path, text);
  }
}

async function isOursOrMissing(path: string, start: string): Promise<boolean> {
  const found = await unlessMissing(readFrom(path, 0, start.length));
  return !found || found.toString('latin1') === start;
}

/** Without a text, removes the file. It is renamed into place, so that neither a player nor a crash sees half of it. */
async function replace(path: string, text: string | undefined): Promise<void> {
  if (text === undefined) return unlessMissing(unlink(path));
  const draft = join(dirname(path), `.${process.pid}.m3u8`);
  await writeFile(draft, text, 'latin1');
  await rename(draft, path);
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

/** Returns what it removed. */
function removeEntryAt(playlist: Playlist, within: number): string {
  const { entries } = playlist;
  if (within < 0) return '';
  const previousEnd = entries.lastIndexOf('\n\n', within);
  const [start, end] = [previousEnd < 0 ? 0 : previousEnd + 2, entries.indexOf('\n\n', within) + 2];
  const rest = entries.slice(end);
  if (start === 0) playlist.sequence++;
  if (start === 0 && entries.startsWith(DISCONTINUITY)) playlist.discontinuities++;
  const opening = rest === '' || rest.startsWith(DISCONTINUITY) ? '' : openingFor(rest, start > 0);
  playlist.entries = entries.slice(0, start) + opening + rest;
  return entries.slice(start, end);
}
