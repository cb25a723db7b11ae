import { type ChildProcess, fork } from 'node:child_process';
import { extname, join } from 'node:path';
import type { Order, Reply, Result } from './messages.ts';

/** Its heap holds a frame or two, and Node's defaults would give it tens of megabytes. */
const NODE_OPTIONS = ['--max-semi-space-size=1', '--v8-pool-size=1'];
/** The relay's own environment holds keys. */
const ENVIRONMENT = { UV_THREADPOOL_SIZE: '1', MALLOC_ARENA_MAX: '2', LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
const MAX_DETAIL_LENGTH = 400;

export interface Program<Sent> {
  /** The path of its module. */
  readonly main: string;
  isAnswered(order: Sent): boolean;
}

export const TRANSCODER: Program<Order> = {
  main: join(import.meta.dirname, `child/main${extname(import.meta.filename)}`),
  isAnswered: ({ type }) => type === 'frame',
};

export interface ChildListener<Answer> {
  /** It has loaded node-av. */
  onReady(): void;
  onResult?(result: Answer): void;
  /** Once, unless it is closed first. `cause` completes a sentence about the process, such as "died of SIGSEGV". */
  onEnd(cause: string): void;
}

/** A process that has node-av, seen from the relay. One that owes an answer for longer than `patienceMs` is killed. */
export class Child<Sent extends object = Order, Answer extends { type: 'result' } = Result> {
  readonly #program: Program<Sent>;
  readonly #listener: ChildListener<Answer>;
  readonly #process: ChildProcess | undefined;
  readonly #deadline: NodeJS.Timeout;
  /** The first is that it is ready. */
  #answersOwed = 1;
  #isClosed = false;

  constructor(program: Program<Sent>, listener: ChildListener<Answer>, patienceMs: number) {
    this.#program = program;
    this.#listener = listener;
    this.#deadline = setTimeout(() => {
      if (this.#answersOwed > 0) this.#end(`did not answer for ${patienceMs / 1000} s`);
    }, patienceMs);
    const onError = (error: unknown): void => this.#end(`could not be started: ${(error as Error).message}`);
    try {
      this.#process = fork(program.main, {
        execArgv: NODE_OPTIONS,
        env: ENVIRONMENT,
        serialization: 'advanced',
        stdio: 'ignore',
      })
        .on('message', (reply: Reply<Answer>) => this.#onReply(reply))
        .on('error', onError)
        .on('close', (code, signal) => this.#end(signal ? `died of ${signal}` : `exited with status ${code}`));
    } catch (error) {
      // Node throws some failures to spawn, such as for lack of memory, and emits the others.
      queueMicrotask(() => onError(error));
    }
  }

  get pid(): number | undefined {
    return this.#process?.pid;
  }

  /** Only once it is ready. */
  send(order: Sent): void {
    if (this.#program.isAnswered(order) && this.#answersOwed++ === 0) this.#deadline.refresh();
    // A broken channel means that it has died, and its exit says of what.
    this.#process?.send(order, () => {});
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#deadline);
    if (this.pid !== undefined) this.#process?.kill('SIGKILL');
  }

  #onReply(reply: Reply<Answer>): void {
    if (this.#isClosed) return;
    this.#answersOwed--;
    this.#deadline.refresh();
    if (reply.type === 'ready') this.#listener.onReady();
    else if (reply.type === 'result') this.#listener.onResult?.(reply);
    else
      this.#end(
        `failed: ${reply.detail
          .replace(/\s+/g, ' ')
          .slice(0, MAX_DETAIL_LENGTH)
          .replace(/[. ]+$/, '')}`,
      );
  }

  #end(cause: string): void {
    if (this.#isClosed) return;
    this.close();
    this.#listener.onEnd(cause);
  }
}
