import { type ChildProcess, fork } from 'node:child_process';
import { extname, join } from 'node:path';
import type { Contents, FromChild, Question, RawSample, ToChild } from './child/messages.ts';
import { damaged, FileFault } from './file-fault.ts';
import type { MediaFile } from './media-file.ts';

const MAIN = join(import.meta.dirname, `child/main${extname(import.meta.filename)}`);
/** The heap holds the tables of about twelve hours of MP4. */
const NODE_OPTIONS = ['--max-old-space-size=512', '--max-semi-space-size=1', '--v8-pool-size=1'];
/** The relay's own environment holds keys. */
const ENVIRONMENT = { UV_THREADPOOL_SIZE: '1', MALLOC_ARENA_MAX: '2' };
/** The tables of an MP4 and a cluster of WebM are read at once. */
const MAX_READ_BYTES = 64 * 1024 * 1024;
/** Less than a publisher may be silent for, so that a list gets to its next item. */
const PATIENCE_MS = 6_000;
const MAX_DETAIL_LENGTH = 200;

/** One file that the child has open. */
export interface Demuxed extends Contents {
  samples(track: number): Promise<RawSample[]>;
}

/** A child that takes containers apart, so that no file can hold up or crash the relay. Its first fault closes it. */
export class DemuxerProcess {
  readonly #process: ChildProcess;
  readonly #files = new Map<number, MediaFile>();
  readonly #asked = new Map<number, PromiseWithResolvers<unknown>>();
  #lastId = 0;
  #fault: FileFault | undefined;

  constructor() {
    this.#process = fork(MAIN, { execArgv: NODE_OPTIONS, env: ENVIRONMENT, serialization: 'advanced', stdio: 'ignore' })
      .on('message', (message: FromChild) => this.#onMessage(message))
      .on('error', ({ message }) =>
        this.#fail(new FileFault(`cannot be read, since no process could be started: ${message}.`)),
      )
      .on('exit', (code, signal) =>
        this.#fail(new FileFault(`may be damaged: the process that read it ended with ${signal ?? `status ${code}`}.`)),
      );
  }

  get isClosed(): boolean {
    return this.#fault !== undefined;
  }

  async open(media: MediaFile): Promise<Demuxed> {
    const file = ++this.#lastId;
    this.#files.set(file, media);
    const contents = (await this.#ask({ type: 'open', file, size: media.size })) as Contents;
    return { ...contents, samples: (track) => this.#ask({ type: 'samples', file, track }) as Promise<RawSample[]> };
  }

  /** It is ready for others. */
  closeFiles(): void {
    for (const file of this.#files.keys()) this.#send({ type: 'close', file });
    this.#files.clear();
  }

  close(): void {
    this.#fail(new FileFault('is no longer played.'));
  }

  async #ask(question: Question): Promise<unknown> {
    if (this.#fault) throw this.#fault;
    const id = ++this.#lastId;
    const asked = Promise.withResolvers<unknown>();
    this.#asked.set(id, asked);
    this.#send({ ...question, id });
    const slow = `took over ${PATIENCE_MS / 1000} s to read. It is damaged, or its disk or the machine is overloaded.`;
    const deadline = setTimeout(() => this.#fail(new FileFault(slow)), PATIENCE_MS);
    return asked.promise.finally(() => {
      clearTimeout(deadline);
      this.#asked.delete(id);
    });
  }

  #onMessage(message: FromChild): void {
    if (message.type === 'answer') this.#asked.get(message.id)?.resolve(message.value);
    else if (message.type === 'read') void this.#read(message);
    else
      this.#fail(
        damaged(
          message.detail
            .replace(/[^ -~]+/g, ' ')
            .slice(0, MAX_DETAIL_LENGTH)
            .replace(/[. ]+$/, ''),
        ),
      );
  }

  async #read({ id, file, start, end }: FromChild & { type: 'read' }): Promise<void> {
    try {
      if (end - start > MAX_READ_BYTES) throw damaged(`one part of it has over ${MAX_READ_BYTES / 2 ** 20} MB`);
      const bytes = await this.#files.get(file)?.read(start, end);
      if (bytes) this.#send({ type: 'bytes', id, bytes });
    } catch (error) {
      if (this.#files.has(file)) this.#fail(error as FileFault);
    }
  }

  /** A broken channel means that it has died, and its exit says of what. */
  #send(message: ToChild): void {
    if (!this.#fault && this.#process.connected) this.#process.send(message, () => {});
  }

  #fail(fault: FileFault): void {
    if (this.#fault) return;
    this.#fault = fault;
    if (this.#process.pid !== undefined) this.#process.kill('SIGKILL');
    for (const { reject } of this.#asked.values()) reject(fault);
  }
}
