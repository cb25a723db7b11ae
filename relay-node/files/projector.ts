import type { Logger } from 'pino';
import type { Item } from '../../shared/files.ts';
import type { MediaKind } from '../codecs/catalog.ts';
import { DemuxerProcess } from './demuxer-process.ts';
import { FileFault } from './file-fault.ts';
import type { MediaFile } from './media-file.ts';
import { isContainer, readContainer } from './readers/container.ts';
import { readIvf } from './readers/ivf.ts';
import { isTransportStream, readTransportStream } from './readers/transport-stream.ts';
import { merge, type Reel, rewind } from './reel.ts';

const HEAD_BYTES = 4_096;

/** Where names and recordings lead. Each rejects with a `FileFault`. */
export interface Library {
  openFile(name: string): Promise<MediaFile>;
  openRecording(id: string): Promise<MediaFile>;
}

/** Has one item open at a time. */
export interface Reels {
  /** Its start is at 0. The item before it is closed. Rejects with a `FileFault`. */
  load(item: Item): Promise<Reel>;
  close(): void;
}

/** Opens items, each by the reader that its first bytes ask for. Its child process lasts from one to the next. */
export class Projector implements Reels {
  readonly #library: Library;
  readonly #log: Logger;
  readonly #files: MediaFile[] = [];
  #demuxer: DemuxerProcess | undefined;
  #isClosed = false;

  constructor(library: Library, log: Logger) {
    this.#library = library;
    this.#log = log;
  }

  async load(item: Item): Promise<Reel> {
    this.#unload();
    if (typeof item === 'string') return this.#read(await this.#library.openFile(item));
    if ('recording' in item) return this.#read(await this.#library.openRecording(item.recording));
    const half = async (kind: MediaKind): Promise<Reel> => {
      try {
        return await this.#read(await this.#library.openFile(item[kind]), kind);
      } catch (error) {
        throw error instanceof FileFault ? new FileFault(`cannot be played: ${item[kind]} ${error.message}`) : error;
      }
    };
    return merge([await half('video'), await half('audio')]);
  }

  close(): void {
    this.#isClosed = true;
    this.#unload();
    this.#demuxer?.close();
  }

  async #read(file: MediaFile, kind?: MediaKind): Promise<Reel> {
    this.#files.push(file);
    if (this.#isClosed) this.#unload();
    const whole = await this.#readByFormat(file, await file.read(0, HEAD_BYTES));
    const reel = rewind(whole, kind);
    if (reel.firsts.some(({ track }) => track.kind !== 'data')) return reel;
    const lack = kind ? { video: 'picture', audio: 'sound' }[kind] : 'picture or sound';
    const doubt = whole.firsts.length > 0 ? '' : ' It may be cut short, or still being written.';
    throw new FileFault(whole.remark ?? `has no ${lack} that can be played.${doubt}`);
  }

  async #readByFormat(file: MediaFile, head: Buffer): Promise<Reel> {
    if (this.#isClosed) throw new FileFault('is no longer played.');
    if (file.size === 0) throw new FileFault('is empty.');
    if (head.toString('latin1', 0, 4) === 'DKIF') return readIvf(file);
    if (isContainer(head)) {
      if (!this.#demuxer || this.#demuxer.isClosed) this.#demuxer = new DemuxerProcess();
      return readContainer(await this.#demuxer.open(file));
    }
    if (isTransportStream(head)) return readTransportStream(file, this.#log);
    throw new FileFault('is not IVF, Ogg, MP4, WebM or MPEG-TS. Convert it, as with "ffmpeg -i FILE NEW.mp4".');
  }

  #unload(): void {
    this.#demuxer?.closeFiles();
    for (const file of this.#files.splice(0)) file.close();
  }
}
