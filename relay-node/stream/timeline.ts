import { TIMESTAMP_RANGE, unwrapNear } from '../protocols/wrapping.ts';

/** A report this far from its own arrival means that the sender's clock was set, or its tracks do not share one. */
const MAX_CLOCK_STEP_MS = 3_000;

/** The least delayed packet is chosen anew this often, since the source's clock may run slow against ours. */
const ARRIVAL_WINDOW_MS = 2_000;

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

/** Two estimates of the local time at which media with a track's timestamp of zero would have been captured. */
export interface TrackClock {
  /** From the recent packet that was delayed least. */
  readonly epochByArrivalMs: number | undefined;
  /** From the latest sender report, whose own time is `atMs`. */
  readonly epochByReport: { readonly epochMs: number; readonly atMs: number } | undefined;
}

/** Maps one source's RTP timestamps onto a track's, and ties them to the wall clock. */
export class Timeline implements TrackClock {
  readonly #ticksPerMs: number;
  #latest: Instant;
  #lastSourceTimestamp: number | undefined;
  /** From the source's unwrapped timestamps to the track's. Fixed by the first packet. */
  #offset: number | undefined;
  /** In the source's timestamps. */
  #report: Instant | undefined;
  #arrival: { epochMs: number; windowEpochMs: number; windowEndMs: number } | undefined;

  /** Carries on from `latest`, by the time that has passed since. */
  constructor(clockRate: number, latest: Instant) {
    this.#ticksPerMs = clockRate / 1000;
    this.#latest = latest;
  }

  /** The highest timestamp so far, and when it arrived. */
  get latest(): Instant {
    return this.#latest;
  }

  get epochByArrivalMs(): number | undefined {
    return this.#arrival?.epochMs;
  }

  get epochByReport(): TrackClock['epochByReport'] {
    if (!this.#report || this.#offset === undefined) return undefined;
    const { timestamp, atMs } = this.#report;
    return { epochMs: atMs - (timestamp + this.#offset) / this.#ticksPerMs, atMs };
  }

  place(rtpTimestamp: number, arrivalMs: number): number {
    const source = this.#unwrap(rtpTimestamp);
    const elapsed = Math.max(1, Math.round((arrivalMs - this.#latest.atMs) * this.#ticksPerMs));
    this.#offset ??= this.#latest.timestamp + elapsed - source;
    const timestamp = source + this.#offset;
    if (timestamp > this.#latest.timestamp) this.#latest = { timestamp, atMs: arrivalMs };
    this.#noteArrival(arrivalMs - timestamp / this.#ticksPerMs, arrivalMs);
    return timestamp;
  }

  report(rtpTimestamp: number, atMs: number): void {
    this.#report = { timestamp: this.#unwrap(rtpTimestamp), atMs };
  }

  /** The track's timestamp for media captured at this moment, once a packet has come. */
  timestampAt(nowMs: number): number | undefined {
    const epochMs = this.epochByReport?.epochMs ?? this.epochByArrivalMs;
    return epochMs === undefined ? undefined : Math.round((nowMs - epochMs) * this.#ticksPerMs);
  }

  #noteArrival(epochMs: number, arrivalMs: number): void {
    const windowEndMs = arrivalMs + ARRIVAL_WINDOW_MS;
    this.#arrival ??= { epochMs, windowEpochMs: epochMs, windowEndMs };
    const known = this.#arrival;
    known.windowEpochMs = Math.min(known.windowEpochMs, epochMs);
    known.epochMs = Math.min(known.epochMs, epochMs);
    if (arrivalMs < known.windowEndMs) return;
    this.#arrival = { epochMs: known.windowEpochMs, windowEpochMs: epochMs, windowEndMs };
  }

  #unwrap(rtpTimestamp: number): number {
    this.#lastSourceTimestamp = unwrapNear(rtpTimestamp, this.#lastSourceTimestamp ?? rtpTimestamp, TIMESTAMP_RANGE);
    return this.#lastSourceTimestamp;
  }
}
