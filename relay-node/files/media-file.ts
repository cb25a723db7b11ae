import { constants } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { join, relative, resolve, sep } from 'node:path';
import { faultInFileName } from '../../shared/files.ts';
import { FileFault } from './file-fault.ts';

/** Bytes that can be read from any place. Each method rejects only with a `FileFault`. */
export interface MediaFile {
  readonly size: number;
  /** Fewer at the end of the file. */
  read(start: number, end: number): Promise<Buffer>;
  close(): void;
}

/** Only a file that is inside the directory, wherever links lead. */
export async function openInside(directory: string, name: string): Promise<MediaFile> {
  const fault = faultInFileName(name);
  if (fault) throw new FileFault(`${fault}.`);
  const [root, path] = await Promise.all([realpath(directory), realpath(join(directory, name))]).catch(
    (error: unknown) =>
      Promise.reject(explain(error, `is not in ${resolve(directory)}. Put it there, or set --media-dir.`)),
  );
  if (relative(root, path).split(sep)[0] === '..')
    throw new FileFault('is a link that leads out of the media directory. Put the file itself there.');
  return openRegular(path, constants.O_NOFOLLOW);
}

export async function openRegular(path: string, flags = 0): Promise<MediaFile> {
  try {
    // Merely opening a device may act on it, and opening a FIFO waits for its writer.
    const named = await stat(path);
    if (!named.isFile())
      throw new FileFault(`is ${named.isDirectory() ? 'a folder' : 'a pipe, a socket or a device'}, not a file.`);
    const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK | flags);
    const close = (): void => void handle.close().catch(() => {});
    const opened = await handle.stat().catch(() => undefined);
    if (opened?.ino !== named.ino || opened.dev !== named.dev) {
      close();
      throw new FileFault('was replaced just as it was opened.');
    }
    const { size } = opened;
    async function read(start: number, end: number): Promise<Buffer> {
      const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(end, size) - start));
      const { bytesRead } = await handle
        .read(bytes, 0, bytes.length, start)
        .catch((error: unknown) => Promise.reject(explain(error)));
      if (bytesRead === bytes.length) return bytes;
      throw new FileFault('shrank while it was played. Replace a file by moving the new one over it.');
    }
    return { size, read, close };
  } catch (error) {
    throw explain(error);
  }
}

function explain(error: unknown, absent = 'does not exist.'): FileFault {
  if (error instanceof FileFault) return error;
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT' || code === 'ENOTDIR') return new FileFault(absent);
  return new FileFault(
    code === 'EACCES' ? 'may not be read by this user. Change its permissions.' : `cannot be read (${code}).`,
  );
}
