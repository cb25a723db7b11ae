import { ReplayWindow } from '../replay-window.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../wrapping.ts';
import { HISTORY_PACKETS } from './history.ts';

/** A larger step forward is a restart of the numbering, not loss (RFC 3550 §A.1). */
export const MAX_DROPOUT = 3000;

/** Where a packet falls among those before it. */
export interface Arrival {
  /** The sequence number, unwrapped. */
  readonly index: number;
  /** `start` is the first packet, or the first after a jump. `late` fills a gap. */
  readonly order: 'start' | 'next' | 'late';
  /** How many numbers a `next` packet passed over. */
  readonly skipped: number;
}

/** Unwraps one source's sequence numbers, and notices gaps and repeats. */
export class SequenceLog {
  readonly #window = new ReplayWindow(HISTORY_PACKETS);

  /** Returns nothing for a repeat, or a packet too old to tell. */
  record(sequenceNumber: number): Arrival | undefined {
    const { highest } = this.#window;
    // Starting one cycle up leaves room for packets from before the first.
    const index = highest < 0 ? SEQUENCE_RANGE + sequenceNumber : unwrapNear(sequenceNumber, highest, SEQUENCE_RANGE);
    if (!this.#window.isFresh(index)) return undefined;
    this.#window.accept(index);
    if (index - highest > MAX_DROPOUT) return { index, order: 'start', skipped: 0 };
    return index > highest
      ? { index, order: 'next', skipped: index - highest - 1 }
      : { index, order: 'late', skipped: 0 };
  }
}
