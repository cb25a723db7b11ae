import { extname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '../../shared/refusal.ts';
import { nowMs } from '../net/clock.ts';
import { Child, type Program } from '../transcode/child-process.ts';
import type { Order, Result } from './messages.ts';

const PROGRAM: Program<Order> = {
  main: join(import.meta.dirname, `child/main${extname(import.meta.filename)}`),
  isAnswered: () => true,
};
/** For one order, and for loading node-av. */
const PATIENCE_MS = 10_000;
/** From the start of one order to that of the next. */
const MIN_INTERVAL_MS = 25;
/** Long enough for a page that asks every few seconds to find the child still there. */
const IDLE_MS = 10_000;

export function tooBusy(): Refusal {
  return new Refusal('no-capacity', 'The relay is busy with other snapshots. Ask less often, or for fewer streams.');
}

/** One child, which does a relay's orders in turn and so takes one core. It is there only while there is work. */
export class Darkroom {
  readonly #idleMs: number;
  #child: Child<Order, Result> | undefined;
  /** For the child's start, and then for each order. */
  #awaited: PromiseWithResolvers<Result | undefined> | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #idleTimer: NodeJS.Timeout | undefined;
  #startedAtMs = 0;
  #isClosed = false;

  constructor(idleMs = IDLE_MS) {
    this.#idleMs = idleMs;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** The order is made when its turn comes, which must be before the deadline. Rejects with a `Refusal`. */
  ask(orderOf: () => Order, deadlineMs: number): Promise<Result> {
    const answer = this.#queue.then(() => this.#carryOut(orderOf, deadlineMs));
    // Not the answer itself, which would stay in memory until the next order.
    this.#queue = answer.then(
      () => {},
      () => {},
    );
    return answer;
  }

  close(): void {
    this.#isClosed = true;
    this.#end('was stopped with the relay');
  }

  async #carryOut(orderOf: () => Order, deadlineMs: number): Promise<Result> {
    if (nowMs() > deadlineMs) throw tooBusy();
    await sleep(Math.max(0, this.#startedAtMs + MIN_INTERVAL_MS - nowMs()));
    if (this.#isClosed) throw new Refusal('no-capacity', 'The relay is stopping. Try again shortly.', 'shutdown');
    this.#startedAtMs = nowMs();
    clearTimeout(this.#idleTimer);
    try {
      if (!this.#child) await this.#expect(() => this.#start());
      return (await this.#expect(() => this.#child?.send(orderOf()))) ?? { type: 'result' };
    } finally {
      if (this.#child) this.#idleTimer = setTimeout(() => this.#end('was idle'), this.#idleMs);
    }
  }

  async #expect(act: () => void): Promise<Result | undefined> {
    this.#awaited = Promise.withResolvers();
    try {
      act();
      return await this.#awaited.promise;
    } finally {
      this.#awaited = undefined;
    }
  }

  #start(): void {
    const listener = {
      onReady: () => this.#awaited?.resolve(undefined),
      onResult: (result: Result) => this.#awaited?.resolve(result),
      onEnd: (cause: string) => this.#end(cause),
    };
    this.#child = new Child(PROGRAM, listener, PATIENCE_MS);
  }

  /** The next order starts another. */
  #end(cause: string): void {
    clearTimeout(this.#idleTimer);
    this.#child?.close();
    this.#child = undefined;
    this.#awaited?.reject(
      new Refusal('no-usable-track', `The process that makes snapshots ${cause}.`, 'cannot-transcode'),
    );
  }
}
