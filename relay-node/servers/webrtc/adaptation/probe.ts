import { nowMs } from '../../../net/clock.ts';
import type { Trial } from '../../../protocols/congestion/link-gauge.ts';
import { PACKET_OVERHEAD_BYTES, type SentLog } from '../../../protocols/congestion/sent-log.ts';
import { PADDING_BYTES, type Wire } from '../wire.ts';

/** Long enough to use up the burst that a shaper allows. */
const PROBE_MS = 600;
const TICK_MS = 10;
/** In one tick, which makes 33 Mbit/s. */
const MAX_PACKETS = 128;
/** Packets that no feedback has covered by then were lost. */
const FEEDBACK_WAIT_MS = 800;

export interface ProbeOptions {
  readonly wire: Wire;
  readonly log: SentLog;
  readonly trial: Trial;
  readonly bitrateBps: number;
  /** Called once, unless the probe is closed first. */
  onResult(deliveredBps: number): void;
}

/** Fills a viewer's video up to a bitrate with padding, for a moment, and finds how much arrives. */
export class Probe {
  readonly bitrateBps: number;
  readonly #options: ProbeOptions;
  readonly #start: { atMs: number; bytes: number };
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #sentOverMs: number | undefined;

  constructor(options: ProbeOptions) {
    this.bitrateBps = options.bitrateBps;
    this.#options = options;
    this.#start = { atMs: nowMs(), bytes: options.log.bytes };
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const { wire, log, trial, bitrateBps, onResult } = this.#options;
    const elapsedMs = nowMs() - this.#start.atMs;
    if (this.#sentOverMs === undefined) {
      const owedBytes = (bitrateBps * elapsedMs) / 8000 - (log.bytes - this.#start.bytes);
      wire.pad(Math.min(MAX_PACKETS, Math.ceil(owedBytes / (PADDING_BYTES + PACKET_OVERHEAD_BYTES))));
      if (elapsedMs < PROBE_MS) return;
      this.#sentOverMs = elapsedMs;
      trial.end();
    } else if (trial.isComplete || elapsedMs > this.#sentOverMs + FEEDBACK_WAIT_MS) {
      this.close();
      onResult(trial.deliveredBps(this.#sentOverMs));
    }
  }
}
