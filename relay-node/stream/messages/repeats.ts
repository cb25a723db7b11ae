const INTERVAL_MS = 1_000;

/** Lets each kind of notice through once a second. Kinds come from the code, never from a peer, so there are few. */
export class Repeats {
  readonly #toldAtMs = new Map<string, number>();

  isDue(code: string, nowMs: number): boolean {
    if (nowMs - (this.#toldAtMs.get(code) ?? Number.NEGATIVE_INFINITY) < INTERVAL_MS) return false;
    this.#toldAtMs.set(code, nowMs);
    return true;
  }
}
