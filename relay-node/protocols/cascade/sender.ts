import { wrap } from '../wrapping.ts';
import { MessageCutter } from './framing.ts';
import { KEEPALIVE_MS } from './liveness.ts';
import { MAX_SEGMENT_BYTES, type Report, type Signal, STAMP_RANGE, WINDOW_SEGMENTS } from './signals.ts';

/** About 150 Mbit/s, repairs included. A frame of up to 180 KB leaves at once, and a group of pictures does not. */
export const PACE = { segmentsPerMs: 16, burstSegments: 160 } as const;
/** Twice the largest group of pictures that a stream keeps. With more waiting, the hop fails. */
export const MAX_WAITING_BYTES = 40 * 1024 * 1024;
/** While a segment is not acknowledged, a heartbeat follows this soon, in case the last was lost. */
const TAIL_PROBE_MS = 25;
/**
 * How long after it was last sent a missing segment counts as lost. On a long path it may only have been overtaken; on a
 * short one, the first report of it is believed.
 */
const LOST_AFTER = { roundTrips: 1.15, firstMarginMs: -3, repairMarginMs: 10 } as const;
const MAX_ROUND_TRIP_MS = 600;
const ROUND_TRIP_WEIGHT = 1 / 4;

/** The sending half of a reliable channel. Its comments speak of the main one, from parent to child. */
export class Sender {
  readonly #cutter = new MessageCutter();
  /** By sequence number, until they are acknowledged. */
  readonly #history = new Map<number, { bytes: Buffer; waitsFromMs: number }>();
  #repairs: number[] = [];
  #acknowledged = 0;
  #next = 0;
  #roundTripMs: number | undefined;
  #allowance = { segments: PACE.burstSegments as number, atMs: 0 };
  #sentAtMs = Number.NEGATIVE_INFINITY;
  #hasOverflowed = false;

  /** Messages have been left out, so the channel is of no more use. */
  get hasOverflowed(): boolean {
    return this.#hasOverflowed;
  }

  /** At most: what waits, and what is not acknowledged. */
  get heldBytes(): number {
    return this.#cutter.waitingBytes + MAX_SEGMENT_BYTES * this.#history.size;
  }

  write(parts: readonly Buffer[]): void {
    this.#hasOverflowed ||= this.#cutter.waitingBytes > MAX_WAITING_BYTES;
    if (!this.#hasOverflowed) this.#cutter.add(parts);
  }

  /** Each lists what the child lacks, so only the newest counts. */
  receive({ acknowledged, gaps, echo }: Report, nowMs: number): void {
    // Rounding may put the echo a millisecond ahead.
    const sampleMs = Math.min(wrap(nowMs + 1 - echo, STAMP_RANGE), MAX_ROUND_TRIP_MS);
    const knownMs = this.#roundTripMs ?? sampleMs;
    this.#roundTripMs = knownMs + ROUND_TRIP_WEIGHT * (sampleMs - knownMs);
    while (this.#acknowledged < Math.min(acknowledged, this.#next)) this.#history.delete(this.#acknowledged++);

    const dueBeforeMs = nowMs - LOST_AFTER.roundTrips * this.#roundTripMs;
    this.#repairs = [];
    let sequence = this.#acknowledged;
    for (const { first, count } of gaps) {
      for (sequence = Math.max(sequence, first); sequence < Math.min(first + count, this.#next); sequence++) {
        if ((this.#history.get(sequence)?.waitsFromMs ?? nowMs) < dueBeforeMs) this.#repairs.push(sequence);
      }
    }
  }

  /** What is to be sent now, repairs first. */
  take(nowMs: number): Signal[] {
    const stamp = wrap(Math.floor(nowMs), STAMP_RANGE);
    const earned = PACE.segmentsPerMs * (nowMs - this.#allowance.atMs);
    const allowed = Math.min(PACE.burstSegments, this.#allowance.segments + earned);
    const signals: Signal[] = [];
    for (const sequence of this.#repairs.splice(0, Math.floor(allowed))) {
      const kept = this.#history.get(sequence);
      if (!kept) continue;
      kept.waitsFromMs = nowMs + LOST_AFTER.repairMarginMs;
      signals.push({ is: 'segment', stamp, sequence, bytes: kept.bytes });
    }
    const repairs = signals.length;
    while (signals.length + 1 <= allowed && this.#cutter.waitingBytes > 0 && this.#history.size < WINDOW_SEGMENTS) {
      const bytes = this.#cutter.cut(MAX_SEGMENT_BYTES);
      this.#history.set(this.#next, { bytes, waitsFromMs: nowMs + LOST_AFTER.firstMarginMs });
      signals.push({ is: 'segment', stamp, sequence: this.#next++, bytes });
    }
    this.#allowance = { segments: allowed - signals.length, atMs: nowMs };
    // A repair does not tell the child how far the segments go.
    if (signals.length === repairs) {
      if (nowMs - this.#sentAtMs < (this.#history.size > 0 ? TAIL_PROBE_MS : KEEPALIVE_MS)) return signals;
      signals.push({ is: 'heartbeat', stamp, sequence: this.#next });
    }
    this.#sentAtMs = nowMs;
    return signals;
  }
}
