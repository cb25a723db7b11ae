import { EventEmitter } from 'node:events';
import { SEQUENCE_RANGE, unwrapNear } from '../wrapping.ts';
import { MAX_DROPOUT } from './sequence-log.ts';

export interface JitterBufferOptions {
  /** How long a packet waits for those that should come before it. 1,000 by default. */
  readonly deadlineMs?: number;
  /** How long the first packet waits, in case it is not the first. 0 by default. */
  readonly startDelayMs?: number;
  /** With more packets waiting than this, the oldest gap is given up early. 2,048 by default. */
  readonly capacity?: number;
}

export interface JitterBufferStatistics {
  received: number;
  released: number;
  /** Came after a later packet, and in time. Retransmissions are among them. */
  reordered: number;
  /** Repeats of a packet that was waiting. */
  duplicates: number;
  /** Came after their place had been passed. */
  late: number;
  /** Places that were given up. */
  lost: number;
  overflows: number;
}

export interface JitterBufferEvents<Packet> {
  /** The next in order. */
  packet: [packet: Packet];
  /** This many are missing before the next `packet`, and are no longer waited for. */
  loss: [count: number];
  /** The `loss` that follows is early, for want of room. */
  overflow: [];
  /** The numbering has jumped, so the next `packet` does not follow on from the last. */
  restart: [];
}

/**
 * Puts packets in order. One that is in order passes at once; the others wait until the gap is filled or the deadline
 * has passed. It has no timer: call `advance` at `deadlineMs`, or regularly.
 */
export class JitterBuffer<Packet> extends EventEmitter<JitterBufferEvents<Packet>> {
  readonly #options: Required<JitterBufferOptions>;
  readonly #statistics = { received: 0, released: 0, reordered: 0, duplicates: 0, late: 0, lost: 0, overflows: 0 };
  /** By unwrapped sequence number, in order of arrival. */
  readonly #waiting = new Map<number, { packet: Packet; arrivalMs: number }>();
  #highest: number | undefined;
  /** Nothing until the first packet has been released. */
  #next: number | undefined;

  constructor({ deadlineMs = 1_000, startDelayMs = 0, capacity = 2_048 }: JitterBufferOptions = {}) {
    super();
    this.#options = { deadlineMs, startDelayMs, capacity };
  }

  get statistics(): JitterBufferStatistics {
    return { ...this.#statistics };
  }

  /** How many packets are waiting. */
  get size(): number {
    return this.#waiting.size;
  }

  /** When `advance` next has something to do. */
  get deadlineMs(): number | undefined {
    const oldest = this.#waiting.values().next().value;
    return oldest && oldest.arrivalMs + this.#options[this.#next === undefined ? 'startDelayMs' : 'deadlineMs'];
  }

  /** Only the low 16 bits of `sequenceNumber` count. The packet is kept as it is, not copied. */
  push(sequenceNumber: number, packet: Packet, nowMs: number): void {
    const statistics = this.#statistics;
    const index = unwrapNear(sequenceNumber, this.#highest ?? sequenceNumber, SEQUENCE_RANGE);
    statistics.received++;
    if (Math.abs(index - (this.#highest ?? index)) > MAX_DROPOUT) this.#restart();
    if (index < (this.#next ?? index)) {
      statistics.late++;
    } else if (this.#waiting.has(index)) {
      statistics.duplicates++;
    } else {
      if (index < (this.#highest ?? index)) statistics.reordered++;
      this.#highest = Math.max(this.#highest ?? index, index);
      if (index === this.#next) this.#release(index, packet);
      else this.#waiting.set(index, { packet, arrivalMs: nowMs });
    }
    if (this.#waiting.size === 0) return;
    if (this.#waiting.size > this.#options.capacity) {
      statistics.overflows++;
      this.emit('overflow');
      this.#skipGap();
    }
    this.advance(nowMs);
  }

  advance(nowMs: number): void {
    while (nowMs >= (this.deadlineMs ?? Number.POSITIVE_INFINITY)) this.#skipGap();
  }

  /** Releases all that is waiting. For the end of a stream. */
  flush(): void {
    while (this.#waiting.size > 0) this.#skipGap();
  }

  #restart(): void {
    this.flush();
    this.#highest = this.#next = undefined;
    this.emit('restart');
  }

  #skipGap(): void {
    let index = this.#next ?? [...this.#waiting.keys()].reduce((a, b) => Math.min(a, b));
    while (!this.#waiting.has(index)) index++;
    const missing = index - (this.#next ?? index);
    this.#statistics.lost += missing;
    if (missing > 0) this.emit('loss', missing);
    const first = this.#waiting.get(index);
    if (first) this.#release(index, first.packet);
  }

  /** With all that follow it without a gap. */
  #release(first: number, packet: Packet): void {
    for (let index = first, due: { packet: Packet } | undefined = { packet }; due; due = this.#waiting.get(++index)) {
      this.#waiting.delete(index);
      this.#next = index + 1;
      this.#statistics.released++;
      this.emit('packet', due.packet);
    }
  }
}
