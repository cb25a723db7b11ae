import { EMPTY } from '../bytes.ts';
import type { Times } from './events.ts';

/** Timestamps that wait within one frame. When there are more, the newest replaces the one before it. */
export const MAX_WAITING_TIMES = 16;
const MIN_CAPACITY_BYTES = 2048;

/** The bytes of an elementary stream that are not yet a frame, and where in them each timestamp came. */
export class Backlog {
  #store = EMPTY;
  #length = 0;
  #marks: { offset: number; readonly times: Times }[] = [];

  get length(): number {
    return this.#length;
  }

  /** Valid until the next change. */
  get bytes(): Buffer {
    return this.#store.subarray(0, this.#length);
  }

  /** The owner bounds the length. */
  append(bytes: Buffer, start: number, end: number): void {
    const length = this.#length + end - start;
    if (length > this.#store.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(MIN_CAPACITY_BYTES, Math.ceil(1.5 * length)));
      this.#store.copy(larger, 0, 0, this.#length);
      this.#store = larger;
    }
    bytes.copy(this.#store, this.#length, start, end);
    this.#length = length;
  }

  /** These belong to the first frame that begins from here on (§2.4.3.7). */
  mark(times: Times): void {
    if (this.#marks.length === MAX_WAITING_TIMES) this.#marks.pop();
    this.#marks.push({ offset: this.#length, times });
  }

  isMarked(offset: number): boolean {
    return this.#marks.some((mark) => mark.offset === offset);
  }

  /** For the frame that begins at `offset`, unless an earlier one has had them. */
  takeTimes(offset: number): Times | undefined {
    let times: Times | undefined;
    while (this.#marks[0] && this.#marks[0].offset <= offset) times = this.#marks.shift()?.times;
    return times;
  }

  /** From the front. */
  discard(count: number): void {
    if (count === 0) return;
    this.#store.copyWithin(0, count, this.#length);
    this.#length -= count;
    for (const mark of this.#marks) mark.offset -= count;
    while (this.#marks[1] && this.#marks[1].offset <= 0) this.#marks.shift();
  }

  clear(): void {
    this.#length = 0;
    this.#marks = [];
  }
}
