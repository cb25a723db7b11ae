import { type FileHandle, mkdir, open, rmdir, stat, statfs, unlink } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { type Pieces, sizeOf } from '../../shared/media/bytes.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { withSuffix } from '../../shared/recording/file-name.ts';
import { nowMs } from '../net/clock.ts';

/** No name from a template starts with a dot. */
const INDEX_DIRECTORY = '.index';
/** Left free, since under `serve` the database is on the same disk, and uploading needs room there too. */
const RESERVE = { share: 0.02, maxBytes: 256 * 1024 * 1024 } as const;
const ROOM_CHECK_INTERVAL_MS = 1_000;
/** A file stays open until it is synced, so past this many, syncing is left to the system. */
const MAX_UNSYNCED = 256;
/** A directory that has just been made may be removed as empty before its file is. */
const CREATE_ATTEMPTS = 3;

/** The recording directory. Nothing here blocks, and nothing overwrites a file. */
export class Disk {
  readonly root: string;
  /** Relays that share a directory each have their own, so that none takes another's open files for a crash's. */
  readonly indexDirectory: string;
  #room: { checkedAtMs: number; check: Promise<void> } | undefined;
  readonly #unsynced = new Set<FileHandle>();
  #syncing: Promise<unknown> = Promise.resolve();

  constructor(directory: string, relayId: string) {
    this.root = resolve(directory);
    this.indexDirectory = join(this.root, INDEX_DIRECTORY, relayId);
  }

  pathOf(name: string): string {
    return join(this.root, name);
  }

  indexPathOf(recordingId: string, number: number): string {
    return join(this.indexDirectory, `${recordingId}-${number}`);
  }

  /** If `wanted` is taken, the name gets `suffix`. */
  async createFile(wanted: string, suffix: string): Promise<{ name: string; handle: FileHandle }> {
    const { name, made } = await this.#claim([wanted, withSuffix(wanted, suffix)], (path) => open(path, 'wx'));
    return { name, handle: made };
  }

  async createDirectory(wanted: string, suffix: string): Promise<string> {
    return (await this.#claim([wanted, wanted + suffix], (path) => mkdir(path))).name;
  }

  async createIndex(recordingId: string, number: number): Promise<FileHandle> {
    await mkdir(this.indexDirectory, { recursive: true });
    return open(this.indexPathOf(recordingId, number), 'wx');
  }

  /** Rejects as a full disk would, while there is still a little room. */
  requireRoom(): Promise<void> {
    if (!this.#room || nowMs() - this.#room.checkedAtMs > ROOM_CHECK_INTERVAL_MS) {
      this.#room = { checkedAtMs: nowMs(), check: this.#checkRoom() };
    }
    return this.#room.check;
  }

  /**
   * For a power cut; a crash of the process loses nothing that was written. One file at a time, or they would take every
   * thread that writes need. It never rejects.
   */
  sync(handle: FileHandle): Promise<unknown> {
    if (this.#unsynced.has(handle)) return this.#syncing;
    if (this.#unsynced.size >= MAX_UNSYNCED) return Promise.resolve();
    this.#unsynced.add(handle);
    this.#syncing = this.#syncing.then(() => {
      this.#unsynced.delete(handle);
      return handle.datasync().catch(() => {});
    });
    return this.#syncing;
  }

  async has(name: string): Promise<boolean> {
    return (await unlessMissing(stat(this.pathOf(name)))) !== undefined;
  }

  /** With `bytes`, only if it has that size. Returns whether it was there. */
  async remove(name: string, bytes?: number): Promise<boolean> {
    const found = await unlessMissing(stat(this.pathOf(name)));
    if (!found?.isFile() || (bytes !== undefined && found.size !== bytes)) return false;
    await unlessMissing(unlink(this.pathOf(name)));
    return true;
  }

  /** Those that led to this name. */
  async removeEmptyDirectories(name: string): Promise<void> {
    try {
      for (let level = dirname(name); level !== '.'; level = dirname(level)) await rmdir(this.pathOf(level));
    } catch {
      // It is not empty.
    }
  }

  async #checkRoom(): Promise<void> {
    // A directory that is not there yet has its room checked at the next write.
    const { bavail = 0, blocks = 0, bsize = 0 } = (await unlessMissing(statfs(this.root))) ?? {};
    if (bavail * bsize >= Math.min(RESERVE.maxBytes, RESERVE.share * blocks * bsize)) return;
    throw Object.assign(new Error(`only ${Math.floor((bavail * bsize) / 1e6)} MB are free`), { code: 'ENOSPC' });
  }

  async #claim<T>(
    [first, second]: [string, string],
    make: (path: string) => Promise<T>,
  ): Promise<{ name: string; made: T }> {
    for (let name = first, attempt = 1; ; attempt++) {
      try {
        await mkdir(dirname(this.pathOf(name)), { recursive: true });
        return { name, made: await make(this.pathOf(name)) };
      } catch (error) {
        if (codeOf(error) === 'EEXIST' && name === first) name = second;
        else if (codeOf(error) !== 'ENOENT' || attempt >= CREATE_ATTEMPTS) throw error;
      }
    }
  }
}

/** A disk that fills up may take part of it without an error. */
export async function writeAt(handle: FileHandle, position: number, pieces: Pieces): Promise<void> {
  if (pieces.length === 0) return;
  const { bytesWritten } = await handle.writev(pieces, position);
  if (bytesWritten < sizeOf(pieces))
    await writeAt(handle, position + bytesWritten, [Buffer.concat(pieces).subarray(bytesWritten)]);
}

export async function readAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

export async function readFrom(path: string, position: number, length: number): Promise<Buffer> {
  const file = await open(path);
  return readAt(file, position, length).finally(() => file.close());
}

export function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}

export function describeDiskError(error: unknown): EndReason {
  const isFull = ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
  const detail = `The recording could not be written: ${(error as Error).message}.`;
  return { code: isFull ? 'disk-full' : 'disk-failed', detail };
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}
