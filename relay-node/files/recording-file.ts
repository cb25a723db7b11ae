import { MOVIES_PATH } from '../../shared/files.ts';
import type { EdgeAccess } from '../net/edge-access.ts';
import { FileFault } from './file-fault.ts';
import type { MediaFile } from './media-file.ts';

const BLOCK_BYTES = 512 * 1024;
/** Sound and picture are read at places that are a few seconds apart. */
const KEPT_BLOCKS = 16;
const TIMEOUT_MS = 8_000;

/** One response, and how far it has been read. */
interface Download {
  readonly reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly abort: AbortController;
  block: number;
  spare: Uint8Array;
}

/** A recording as the one MP4 that the edge makes of it, from the bucket or from whichever relay still has it. */
export class RecordingFile implements MediaFile {
  size = 0;
  readonly #edge: EdgeAccess;
  readonly #id: string;
  readonly #blocks = new Map<number, Buffer>();
  /** The edge lays out the whole recording for each request, so one is read on for as long as it can be. */
  #download: Download | undefined;
  #etag: string | null = null;
  #turn: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  static async open(edge: EdgeAccess, id: string): Promise<MediaFile> {
    const file = new RecordingFile(edge, id);
    await file.#blockAt(0);
    return file;
  }

  private constructor(edge: EdgeAccess, id: string) {
    this.#edge = edge;
    this.#id = id;
  }

  read(start: number, end: number): Promise<Buffer> {
    const reading = this.#turn.then(async () => {
      const pieces: Buffer[] = [];
      for (let block = Math.floor(start / BLOCK_BYTES); block * BLOCK_BYTES < Math.min(end, this.size); block++) {
        const at = block * BLOCK_BYTES;
        pieces.push((await this.#blockAt(block)).subarray(Math.max(0, start - at), end - at));
      }
      return Buffer.concat(pieces);
    });
    this.#turn = reading.catch(() => {});
    return reading;
  }

  close(): void {
    this.#isClosed = true;
    this.#hangUp();
  }

  async #blockAt(block: number): Promise<Buffer> {
    // A connection that has been read slowly may have been dropped, so it gets a second try.
    for (let tries = 2; !this.#blocks.has(block); ) {
      try {
        await this.#fetchTowards(block);
      } catch (error) {
        this.#hangUp();
        if (error instanceof FileFault) throw error;
        if (--tries === 0 || this.#isClosed)
          throw new FileFault('could not be fetched from the edge. Check the link to it.');
      }
    }
    return this.#blocks.get(block) as Buffer;
  }

  async #fetchTowards(wanted: number): Promise<void> {
    const aheadBy = wanted - (this.#download?.block ?? Number.POSITIVE_INFINITY);
    if (aheadBy < 0 || aheadBy > KEPT_BLOCKS / 2) this.#hangUp();
    const abort = this.#download?.abort ?? new AbortController();
    const deadline = setTimeout(() => abort.abort(), TIMEOUT_MS);
    try {
      this.#download ??= await this.#request(wanted, abort);
      if (this.#isClosed) throw new Error('closed');
      await this.#readBlock(this.#download);
    } finally {
      clearTimeout(deadline);
    }
  }

  async #request(block: number, abort: AbortController): Promise<Download> {
    const response = await fetch(this.#edge.urlOf(MOVIES_PATH, this.#id), {
      headers: { authorization: this.#edge.authorization, range: `bytes=${block * BLOCK_BYTES}-` },
      redirect: 'error',
      signal: abort.signal,
    });
    const { status, headers, body } = response;
    if (status !== 206 || !body) {
      const { detail = `It answered ${status}.` } = (await response.json().catch(() => ({}))) as { detail?: string };
      throw new FileFault(`was not given by the edge. ${detail}`);
    }
    this.#etag ??= headers.get('etag');
    if (this.#etag !== headers.get('etag')) {
      abort.abort();
      throw new FileFault('lost a part to its retention while it was played.');
    }
    this.size = Number(headers.get('content-range')?.split('/')[1]);
    return { reader: body.getReader(), abort, block, spare: new Uint8Array() };
  }

  async #readBlock(download: Download): Promise<void> {
    const bytes = Buffer.allocUnsafe(Math.min(BLOCK_BYTES, this.size - download.block * BLOCK_BYTES));
    for (let filled = 0; filled < bytes.length; ) {
      const chunk = download.spare.length > 0 ? download.spare : (await download.reader.read()).value;
      if (!chunk) throw new Error('it ended early');
      const taken = chunk.subarray(0, bytes.length - filled);
      bytes.set(taken, filled);
      filled += taken.length;
      download.spare = chunk.subarray(taken.length);
    }
    this.#blocks.delete(download.block);
    this.#blocks.set(download.block++, bytes);
    for (const oldest of this.#blocks.keys()) if (this.#blocks.size > KEPT_BLOCKS) this.#blocks.delete(oldest);
  }

  #hangUp(): void {
    this.#download?.abort.abort();
    this.#download = undefined;
  }
}
