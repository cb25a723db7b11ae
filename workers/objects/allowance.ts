import { Refusal } from '../../shared/refusal.ts';
import { Turns } from './turns.ts';

/** Joins that wait for their turn. Later ones are told to try again. */
const MAX_WAITING = 256;
/** With so many waiting, a count that found none free stands for a moment. */
const CROWD = { waiting: 8, recountMs: 1_000 } as const;

export interface Limit {
  /** Asks the relays how many more there may be. */
  countFree(): Promise<number>;
  /** Those that a count found free are given out for this long. By default, until they are all taken. */
  readonly trustedForMs?: number;
  refusal(): Refusal;
}

/**
 * Keeps sessions on any relays within a limit. It stores nothing, and is not told when a session ends: once it has
 * given out all that were free, it asks the relays again. So no lost message can leave one counted for ever.
 */
export class Allowance {
  readonly #turns = new Turns();
  readonly #opening = new Set<Promise<unknown>>();
  /** No more than are really free, since only this takes any. */
  #free = 0;
  #countedAtMs = 0;
  /** By that count. */
  #isSpent = false;

  /** The limit has changed, or sessions have come by another way. */
  forget(): void {
    this.#free = 0;
  }

  async spend<T>(limit: Limit, open: () => Promise<T>): Promise<T> {
    if (this.#turns.waiting >= MAX_WAITING) {
      throw new Refusal('no-capacity', 'Too many clients are joining under one limit at once. Try again.');
    }
    const { opened } = await this.#turns.takeForClient(async () => {
      const ageMs = Date.now() - this.#countedAtMs;
      if (ageMs > (limit.trustedForMs ?? Number.POSITIVE_INFINITY)) this.forget();
      const isCountRecent = ageMs < CROWD.recountMs;
      if (this.#free <= 0 && !(isCountRecent && this.#isSpent && this.#turns.waiting > CROWD.waiting)) {
        await Promise.allSettled(this.#opening);
        this.#free = await limit.countFree();
        [this.#countedAtMs, this.#isSpent] = [Date.now(), this.#free <= 0];
      }
      if (this.#free-- <= 0) throw limit.refusal();
      const begun = open();
      this.#opening.add(begun);
      return { opened: begun };
    });
    return opened.finally(() => this.#opening.delete(opened));
  }
}
