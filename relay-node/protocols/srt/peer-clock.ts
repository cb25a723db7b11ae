import { TIMESTAMP_RANGE, unwrapNear } from '../wrapping.ts';

const DRIFT_WINDOW_MS = 1_000;
/** For each window. Far more than clocks drift, and too little to disturb playback. */
const MAX_CORRECTION_MS = 2;

/** Turns the peer's timestamps into our time, across their wrap and their drift (draft-sharabayko-srt §4.5.1, §4.7). */
export class PeerClock {
  readonly #startMs: number;
  #driftMs = 0;
  #windowEndMs: number;
  #leastLatenessMs = Number.POSITIVE_INFINITY;

  constructor(peerStartMs: number) {
    this.#startMs = peerStartMs;
    this.#windowEndMs = peerStartMs + DRIFT_WINDOW_MS;
  }

  /** How far the peer's clock has fallen behind ours. */
  get driftMs(): number {
    return this.#driftMs;
  }

  /** When a packet with this timestamp arrives if nothing delays it. Our own clock says which wrap it is in. */
  arrivalMs(timestampUs: number, nowMs: number): number {
    const baseMs = this.#startMs + this.#driftMs;
    return baseMs + unwrapNear(timestampUs, Math.round((nowMs - baseMs) * 1_000), TIMESTAMP_RANGE) / 1_000;
  }

  /** For a packet that was stamped as it left. Queues only add delay, so the quickest of a window shows the drift. */
  observe(timestampUs: number, nowMs: number): void {
    this.#leastLatenessMs = Math.min(this.#leastLatenessMs, nowMs - this.arrivalMs(timestampUs, nowMs));
    if (nowMs < this.#windowEndMs) return;
    this.#driftMs += Math.min(Math.max(this.#leastLatenessMs, -MAX_CORRECTION_MS), MAX_CORRECTION_MS);
    this.#leastLatenessMs = Number.POSITIVE_INFINITY;
    this.#windowEndMs = nowMs + DRIFT_WINDOW_MS;
  }
}
