import { nowMs } from '../../../net/clock.ts';
import type { LinkGauge, Trial } from '../../../protocols/congestion/link-gauge.ts';
import { PACKET_OVERHEAD_BYTES, type SentLog } from '../../../protocols/congestion/sent-log.ts';
import { PADDING_BYTES, type Wire } from '../wire.ts';

/** The lead-in is not measured. It uses up the burst that a shaper allows. */
const LEAD_IN_MS = 200;
const MEASURED_MS = 500;
const TICK_MS = 10;
/** In one tick, which makes 33 Mbit/s. */
const MAX_PACKETS = 128;
/** Packets that no feedback has covered by then were lost. */
const FEEDBACK_WAIT_MS = 800;

export interface ProbeOptions {
  readonly wire: Wire;
  readonly log: SentLog;
  readonly gauge: LinkGauge;
  readonly bitrateBps: number;
  /** Called once, unless the probe is closed first. */
  onResult(deliveredBps: number): void;
}

type Phase =
  | { readonly is: 'leading-in' }
  | { readonly is: 'measuring'; readonly trial: Trial }
  | { readonly is: 'awaiting-feedback'; readonly trial: Trial; readonly sentOverMs: number };

/** Fills a viewer's video up to a bitrate with padding, for a moment, and finds how much arrives. */
export class Probe {
  readonly bitrateBps: number;
  readonly #options: ProbeOptions;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #phase: Phase = { is: 'leading-in' };
  /** Of the phase. */
  #start: { atMs: number; bytes: number };

  constructor(options: ProbeOptions) {
    this.bitrateBps = options.bitrateBps;
    this.#options = options;
    this.#start = { atMs: nowMs(), bytes: options.log.bytes };
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const phase = this.#phase;
    const elapsedMs = nowMs() - this.#start.atMs;
    if (phase.is !== 'awaiting-feedback') this.#pad(elapsedMs);
    if (phase.is === 'leading-in' && elapsedMs >= LEAD_IN_MS) {
      this.#begin({ is: 'measuring', trial: this.#options.gauge.beginTrial() });
    } else if (phase.is === 'measuring' && elapsedMs >= MEASURED_MS) {
      phase.trial.end();
      this.#begin({ is: 'awaiting-feedback', trial: phase.trial, sentOverMs: elapsedMs });
    } else if (phase.is === 'awaiting-feedback' && (phase.trial.isComplete || elapsedMs > FEEDBACK_WAIT_MS)) {
      this.close();
      this.#options.onResult(phase.trial.deliveredBps(phase.sentOverMs));
    }
  }

  #begin(phase: Phase): void {
    this.#phase = phase;
    this.#start = { atMs: nowMs(), bytes: this.#options.log.bytes };
  }

  #pad(elapsedMs: number): void {
    const { wire, log } = this.#options;
    const owedBytes = (this.bitrateBps * elapsedMs) / 8000 - (log.bytes - this.#start.bytes);
    wire.pad(Math.min(MAX_PACKETS, Math.ceil(owedBytes / (PADDING_BYTES + PACKET_OVERHEAD_BYTES))));
  }
}
