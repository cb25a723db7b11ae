import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4_000;

/**
 * Does some work for each item until it succeeds. An item is in it once, and is never worked on twice at a time. One
 * that fails goes to the back, so it cannot hold up the rest for good. Its bound is that of the items: files on a disk.
 */
export class RetryQueue<Item> {
  readonly #lanes: number;
  readonly #work: (item: Item, signal: AbortSignal) => Promise<void>;
  readonly #onError: (error: unknown) => void;
  readonly #waiting = new Set<Item>();
  readonly #busy = new Set<Item>();
  readonly #closed = new AbortController();
  #retryMs = FIRST_RETRY_MS;

  constructor(
    lanes: number,
    work: (item: Item, signal: AbortSignal) => Promise<void>,
    onError: (error: unknown) => void,
  ) {
    this.#lanes = lanes;
    this.#work = work;
    this.#onError = onError;
  }

  has(item: Item): boolean {
    return this.#waiting.has(item) || this.#busy.has(item);
  }

  add(item: Item): void {
    this.#waiting.add(item);
    this.#start();
  }

  close(): void {
    this.#closed.abort();
  }

  #start(): void {
    for (const item of this.#waiting) {
      if (this.#busy.size >= this.#lanes || this.#closed.signal.aborted) return;
      if (this.#busy.has(item)) continue;
      this.#waiting.delete(item);
      this.#busy.add(item);
      void this.#run(item);
    }
  }

  async #run(item: Item): Promise<void> {
    const { signal } = this.#closed;
    try {
      await this.#work(item, signal);
      this.#retryMs = FIRST_RETRY_MS;
    } catch (error) {
      if (signal.aborted) return;
      this.#onError(error);
      const delayMs = this.#retryMs * (0.5 + Math.random() / 2);
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
      await sleep(delayMs, undefined, { signal }).catch(() => {});
      this.#waiting.add(item);
    }
    this.#busy.delete(item);
    this.#start();
  }
}
