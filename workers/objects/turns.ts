import { Refusal } from '../../shared/refusal.ts';

const MAX_WAIT_MS = 5_000;

/** Any await on another object lets other requests in, so work that must not overlap queues up here. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  /** Counts the one whose turn it is. */
  get waiting(): number {
    return this.#waiting;
  }

  async take<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.#last.then(work);
    this.#last = turn.catch(() => {});
    this.#waiting++;
    try {
      return await turn;
    } finally {
      this.#waiting--;
    }
  }

  /** For a client's request. If its turn comes too late, the client has given up, and nothing is done. */
  takeForClient<T>(work: () => Promise<T>): Promise<T> {
    const arrivedAtMs = Date.now();
    return this.take(() => {
      if (Date.now() - arrivedAtMs <= MAX_WAIT_MS) return work();
      throw new Refusal('relay-unreachable', 'The relay is slow. Try again.');
    });
  }
}
