import { nowMs } from '../net/clock.ts';

/** The share of the relay's time that paced work may take. */
const SHARE = 0.1;

/** Spaces out work that holds up live media, by how long it has just taken. */
export class Pacer {
  readonly #onFree: () => void;
  #timer: NodeJS.Timeout | undefined;

  /** `onFree` is called when work that was turned away may be offered again. */
  constructor(onFree: () => void) {
    this.#onFree = onFree;
  }

  /** Does it now, or not at all. */
  offer(work: () => void): void {
    if (this.#timer) return;
    const startedAtMs = nowMs();
    work();
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        this.#onFree();
      },
      (nowMs() - startedAtMs) / SHARE,
    );
  }

  close(): void {
    clearTimeout(this.#timer);
  }
}
