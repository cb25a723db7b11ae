import { TIMESTAMP_RANGE, unwrapNear } from '../protocols/wrapping.ts';

/** A report this far from its own arrival means that the sender's clock was set, or its tracks do not share one. */
const MAX_CLOCK_STEP_MS = 3_000;

/** Moves one source's wall clock onto ours, by the same amount for all its tracks, so that they stay in sync. */
export class SenderClock {
  #offsetMs: number | undefined;

  toLocalMs(senderMs: number, arrivalMs: number): number {
    if (this.#offsetMs === undefined || Math.abs(senderMs + this.#offsetMs - arrivalMs) > MAX_CLOCK_STEP_MS) {
      this.#offsetMs = arrivalMs - senderMs;
    }
    return senderMs + this.#offsetMs;
  }
}

/** A timestamp, and the local time that it stands for. */
export interface Instant {
  readonly timestamp: number;
  readonly atMs: number;
}

/** Maps one source's RTP timestamps onto a track's, and ties them to the wall clock. */
export class Timeline {
  readonly #ticksPerMs: number;
  #latest: Instant;
  #lastSourceTimestamp: number | undefined;
  /** From the source's unwrapped timestamps to the track's. Fixed by the first packet. */
  #offset: number | undefined;
  /** In the source's timestamps. */
  #anchor: (Instant & { reported: boolean }) | undefined;

  /** Carries on from `latest`, by the time that has passed since. */
  constructor(clockRate: number, latest: Instant) {
    this.#ticksPerMs = clockRate / 1000;
    this.#latest = latest;
  }

  /** The highest timestamp so far, and when it arrived. */
  get latest(): Instant {
    return this.#latest;
  }

  place(rtpTimestamp: number, arrivalMs: number): number {
    const source = this.#unwrap(rtpTimestamp);
    const elapsed = Math.max(1, Math.round((arrivalMs - this.#latest.atMs) * this.#ticksPerMs));
    this.#offset ??= this.#latest.timestamp + elapsed - source;
    const timestamp = source + this.#offset;
    if (timestamp > this.#latest.timestamp) this.#latest = { timestamp, atMs: arrivalMs };

    // Until the sender reports, the packet that was delayed least is the best guess.
    const anchor = this.#anchor;
    if (!anchor || (!anchor.reported && source > anchor.timestamp + (arrivalMs - anchor.atMs) * this.#ticksPerMs)) {
      this.#anchor = { timestamp: source, atMs: arrivalMs, reported: false };
    }
    return timestamp;
  }

  report(rtpTimestamp: number, atMs: number): void {
    this.#anchor = { timestamp: this.#unwrap(rtpTimestamp), atMs, reported: true };
  }

  /** The track's timestamp for media captured at this moment, once a packet has come. */
  timestampAt(nowMs: number): number | undefined {
    if (!this.#anchor || this.#offset === undefined) return undefined;
    return Math.round(this.#anchor.timestamp + this.#offset + (nowMs - this.#anchor.atMs) * this.#ticksPerMs);
  }

  #unwrap(rtpTimestamp: number): number {
    this.#lastSourceTimestamp = unwrapNear(rtpTimestamp, this.#lastSourceTimestamp ?? rtpTimestamp, TIMESTAMP_RANGE);
    return this.#lastSourceTimestamp;
  }
}
