/** Remembers which recent indices were seen (RFC 3711 §3.3.2, RFC 6347 §4.1.2.6). Older ones count as seen. */
export class ReplayWindow {
  readonly #seen: Uint8Array;
  #highest = -1;

  constructor(size: number) {
    this.#seen = new Uint8Array(size);
  }

  /** The highest index accepted, or -1. */
  get highest(): number {
    return this.#highest;
  }

  isFresh(index: number): boolean {
    if (index > this.#highest) return true;
    const size = this.#seen.length;
    return index >= 0 && index > this.#highest - size && this.#seen[index % size] === 0;
  }

  /** Call only once the packet is authenticated, or a forgery could move the window. */
  accept(index: number): void {
    const size = this.#seen.length;
    for (let skipped = Math.max(this.#highest + 1, index - size); skipped < index; skipped++) {
      this.#seen[skipped % size] = 0;
    }
    this.#seen[index % size] = 1;
    this.#highest = Math.max(this.#highest, index);
  }
}
