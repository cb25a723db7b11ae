import { nowMs } from '../../../net/clock.ts';
import { emptyReport } from './tally.ts';

/** After this much work it rests for as long, so that media is not held up and keeps half of the core. */
const SLICE_MS = 1;

/**
 * Gives a relay's data sessions their turns. A message for a crowd is only queued when it comes, and is encrypted and sent
 * from here. The longer a session waits for its turn, the more messages share each of its packets.
 */
export class DataPump {
  /** Of all sessions, from the start. */
  readonly totals = emptyReport();
  readonly #waiting = new Set<() => void>();
  #isDue = false;

  /** Calls `turn` once, soon, however often it is asked meanwhile. It must not throw. */
  ask(turn: () => void): void {
    this.#waiting.add(turn);
    if (!this.#isDue) setImmediate(this.#run);
    this.#isDue = true;
  }

  cancel(turn: () => void): void {
    this.#waiting.delete(turn);
  }

  readonly #run = (): void => {
    const endMs = nowMs() + SLICE_MS;
    for (const turn of this.#waiting) {
      this.#waiting.delete(turn);
      turn();
      if (nowMs() >= endMs) break;
    }
    this.#isDue = this.#waiting.size > 0;
    if (this.#isDue) setTimeout(this.#run, SLICE_MS);
  };
}
