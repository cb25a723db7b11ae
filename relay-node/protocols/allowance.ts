/** What may pass at once after a pause. */
const BURST_MS = 1_000;

/** For each second. */
export interface Rate {
  readonly count?: number;
  readonly bytes?: number;
}

/** Keeps something to a rate. One item may overdraw it, so that none is too large ever to pass. */
export class Allowance {
  readonly #rate: Rate;
  #usedUntilMs = Number.NEGATIVE_INFINITY;

  constructor(rate: Rate) {
    this.#rate = rate;
  }

  /** From when the next item may pass. */
  get opensAtMs(): number {
    return this.#usedUntilMs - BURST_MS;
  }

  spend(nowMs: number, bytes = 0): void {
    const { count = Number.POSITIVE_INFINITY, bytes: mostBytes = Number.POSITIVE_INFINITY } = this.#rate;
    const seconds = Math.max(1 / count, bytes / mostBytes);
    this.#usedUntilMs = Math.max(this.#usedUntilMs, nowMs) + 1000 * seconds;
  }

  /** Spends if it may. */
  take(nowMs: number, bytes = 0): boolean {
    if (nowMs < this.opensAtMs) return false;
    this.spend(nowMs, bytes);
    return true;
  }
}
