import { MalformedError } from '../malformed.ts';
import { MessageJoiner } from './framing.ts';
import { type Gap, MAX_GAPS, WINDOW_SEGMENTS } from './signals.ts';

/** The receiving half of a reliable channel. Its methods throw `MalformedError` for a peer that breaks the rules. */
export class Receiver {
  readonly #joiner = new MessageJoiner();
  /** Both are by sequence number. The missing are in order, each with the time that it was first missed. */
  readonly #held = new Map<number, Buffer>();
  readonly #missing = new Map<number, number>();
  #acknowledged = 0;
  #known = 0;

  /** Every segment before this one has come. */
  get acknowledged(): number {
    return this.#acknowledged;
  }

  /** Of the segment that holds up the rest. */
  get missedAtMs(): number | undefined {
    return this.#missing.get(this.#acknowledged);
  }

  /** Every segment before this one has been sent. Returns whether that shows a new gap. */
  expect(sequence: number, nowMs: number): boolean {
    if (sequence > this.#acknowledged + WINDOW_SEGMENTS) throw new MalformedError('a segment is beyond the window');
    const isNews = sequence > this.#known;
    while (this.#known < sequence) this.#missing.set(this.#known++, nowMs);
    return isNews;
  }

  /** After `expect` of the same number. Returns the messages that it completes. */
  add(sequence: number, bytes: Buffer): Buffer[] {
    if (sequence === this.#known) this.#known++;
    else if (!this.#missing.delete(sequence)) return [];
    this.#held.set(sequence, bytes);
    const messages: Buffer[] = [];
    for (let next = this.#held.get(this.#acknowledged); next; next = this.#held.get(this.#acknowledged)) {
      this.#held.delete(this.#acknowledged++);
      messages.push(...this.#joiner.add(next));
    }
    return messages;
  }

  gaps(): Gap[] {
    const gaps: { first: number; count: number }[] = [];
    for (const sequence of this.#missing.keys()) {
      const last = gaps.at(-1);
      if (last && last.first + last.count === sequence) last.count++;
      else if (gaps.length < MAX_GAPS) gaps.push({ first: sequence, count: 1 });
      else break;
    }
    return gaps;
  }
}
