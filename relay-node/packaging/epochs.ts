import type { Epoch } from '../protocols/segments.ts';

/** A lane is never further behind the others than this many. */
const MAX_KEPT = 16;

/** An epoch that a new publisher has begun has no start until its first picture. */
export interface Boundary {
  readonly number: number;
  /** Everything up to this time belongs to earlier ones. */
  readonly afterMs: number;
  epoch: Epoch | undefined;
}

/** The epochs of one presentation. All its lanes share them, since players match tracks by their discontinuities. */
export class Epochs {
  #newest: Boundary = { number: 0, afterMs: Number.NEGATIVE_INFINITY, epoch: { number: 0, startMs: 0 } };
  #kept = [this.#newest];

  get newest(): Boundary {
    return this.#newest;
  }

  at(atMs: number): Boundary {
    return this.#kept.findLast(({ afterMs }) => atMs > afterMs) ?? this.#kept[0] ?? this.#newest;
  }

  /** A publisher that brought no media leaves its epoch to the next. */
  beginAfter(afterMs: number): void {
    if (!this.#newest.epoch) return;
    this.#newest = { number: this.#newest.number + 1, afterMs, epoch: undefined };
    this.#kept = [...this.#kept.slice(1 - MAX_KEPT), this.#newest];
  }

  /** For a lane whose format changes then. If another lane has just changed, the two share an epoch. */
  after(present: Epoch, atMs: number): Boundary {
    if (this.#newest.number === present.number) this.beginAfter(atMs - 1);
    return this.#newest;
  }

  /** The first to enter it sets its start. */
  enter(boundary: Boundary, atMs: number): Epoch {
    boundary.epoch ??= { number: boundary.number, startMs: Math.floor(atMs) };
    return boundary.epoch;
  }
}
