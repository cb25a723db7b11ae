/** Counts what was dropped, by cause. Causes come from the code, never from a peer, so there are few. */
export class DropCounter {
  readonly #counts: Record<string, number> = {};

  count(cause: string, amount = 1): void {
    if (amount > 0) this.#counts[cause] = (this.#counts[cause] ?? 0) + amount;
  }

  totals(): Record<string, number> {
    return { ...this.#counts };
  }
}
