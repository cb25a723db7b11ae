// A relay cannot turn an encoder's dial, and has only a few bitrates to choose from. So it needs no running estimate, only two
// facts: that a link is full, and what it carries then. A full link shows its capacity in the rate at which packets arrive.
import type { RawRtcp } from '../rtcp/packet.ts';
import { readTransportCc } from '../rtcp/transport-cc.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../wrapping.ts';
import type { SentLog } from './sent-log.ts';

/** A packet that waited longer than this found the link busy. Less is within the jitter of Wi-Fi. */
const BUSY_QUEUE_MS = 25;
/** A run is judged once it is this long. While several times the usual is sent, a queue grows too fast for that. */
const RUN = { ms: 200, packets: 6 } as const;
const HASTY_RUN = { ms: 50, packets: 30 } as const;
/** A busy link is full if its queue has grown by this much over the run, or this share has been lost. */
const FULL = { growthMs: 30, lostShare: 0.1 } as const;
/** Some links drop without queueing. Each loss adds one, so the score climbs only while more than 13% are lost. */
const LOSS_SCORE = { perArrival: -0.15, verdict: 10, most: 12 } as const;
/** The least delay is forgotten after one or two of these, since routes change and clocks drift. */
const BASE_WINDOW_MS = 10_000;

/** What became of some consecutive packets. */
class Run {
  arrived = 0;
  lost = 0;
  #bytes = 0;
  #first = { arrivalMs: 0, queueMs: 0 };
  #lastArrivalMs = Number.NEGATIVE_INFINITY;
  #lastQueueMs = 0;

  get spanMs(): number {
    return this.#lastArrivalMs - this.#first.arrivalMs;
  }

  get growthMs(): number {
    return this.#lastQueueMs - this.#first.queueMs;
  }

  lasts({ ms, packets }: { ms: number; packets: number }): boolean {
    return this.spanMs >= ms && this.arrived >= packets;
  }

  /** The first packet only marks the start. */
  add(bytes: number, arrivalMs: number, queueMs: number): void {
    if (this.arrived++ === 0) this.#first = { arrivalMs, queueMs };
    else this.#bytes += bytes;
    this.#lastArrivalMs = Math.max(this.#lastArrivalMs, arrivalMs);
    this.#lastQueueMs = queueMs;
  }

  bitrateBps(leastSpanMs = 0): number {
    return (8000 * this.#bytes) / Math.max(leastSpanMs, this.spanMs);
  }
}

/** What arrives of the packets that are sent from its start to its end. */
export interface Trial {
  /** No more packets belong to it. */
  end(): void;
  /** It has ended, and all its packets have been reported on. */
  readonly isComplete: boolean;
  deliveredBps(sentOverMs: number): number;
}

/** Reads one viewer's transport-cc feedback. Its bitrates are of whole packets. */
export class LinkGauge {
  readonly #log: SentLog;
  #from = 0;
  #reported = -1;
  #base = { delayMs: Number.POSITIVE_INFINITY, windowDelayMs: Number.POSITIVE_INFINITY, windowEndMs: 0 };
  #busy: Run | undefined;
  #lossy: Run | undefined;
  #lossScore = 0;
  /** Those that the last feedback lacked. One that was only overtaken is in the next. */
  #missing = new Set<number>();
  #trial: { first: number; end: number; run: Run } | undefined;

  constructor(log: SentLog) {
    this.#log = log;
  }

  /** The viewer does send feedback. */
  get isFed(): boolean {
    return this.#reported >= 0;
  }

  /** Returns the link's capacity, if this shows it to be full. Throws a `MalformedError`. */
  read(feedback: RawRtcp, isHasty = false): number | undefined {
    const [log, missed] = [this.#log, this.#missing];
    const missing: number[] = [];
    let arrived = 0;
    readTransportCc(feedback, (sequenceNumber, arrivalMs) => {
      const number = unwrapNear(sequenceNumber, log.next, SEQUENCE_RANGE);
      const isNews = log.claim(number) || (arrivalMs !== undefined && missed.delete(number));
      if (isNews) this.#reported = Math.max(this.#reported, number);
      if (!isNews || number < this.#from) return;
      if (arrivalMs === undefined) {
        missing.push(number);
      } else {
        arrived++;
        this.#noteArrival(number, arrivalMs);
      }
    });
    this.#noteLosses(missed.size, arrived);
    if (missed.size + missing.length > 0) this.#missing = new Set(missing);
    // Only now: what a pause of the viewer or its radio held up arrives all at once, and the queue is gone again.
    return this.#judge(isHasty);
  }

  /** Something else is being sent from now on, and what is still on its way says nothing of that. */
  startAfresh(): void {
    this.#from = this.#log.next;
    this.#busy = this.#lossy = undefined;
    this.#lossScore = 0;
    this.#missing.clear();
  }

  /** It takes the place of any other. */
  beginTrial(): Trial {
    const trial = { first: this.#log.next, end: Number.POSITIVE_INFINITY, run: new Run() };
    const isComplete = (): boolean => this.#reported >= trial.end - 1;
    this.#trial = trial;
    return {
      end: () => {
        trial.end = this.#log.next;
      },
      get isComplete() {
        return isComplete();
      },
      deliveredBps: (sentOverMs) => trial.run.bitrateBps(sentOverMs),
    };
  }

  #noteLosses(lost: number, arrived: number): void {
    const score = this.#lossScore + lost + LOSS_SCORE.perArrival * arrived;
    this.#lossScore = Math.max(0, Math.min(LOSS_SCORE.most, score));
    this.#lossy = score > 0 ? (this.#lossy ?? new Run()) : undefined;
    if (this.#busy) this.#busy.lost += lost;
  }

  #noteArrival(number: number, arrivalMs: number): void {
    const bytes = this.#log.bytesOf(number);
    const queueMs = this.#queueMsOf(this.#log.sentAtMs(number), arrivalMs);
    this.#busy = queueMs > BUSY_QUEUE_MS ? (this.#busy ?? new Run()) : undefined;
    this.#busy?.add(bytes, arrivalMs, queueMs);
    this.#lossy?.add(bytes, arrivalMs, queueMs);
    const trial = this.#trial;
    if (trial && number >= trial.first && number < trial.end) trial.run.add(bytes, arrivalMs, queueMs);
  }

  #queueMsOf(sentAtMs: number, arrivalMs: number): number {
    const delayMs = arrivalMs - sentAtMs;
    if (sentAtMs >= this.#base.windowEndMs)
      this.#base = {
        delayMs: this.#base.windowDelayMs,
        windowDelayMs: delayMs,
        windowEndMs: sentAtMs + BASE_WINDOW_MS,
      };
    const base = this.#base;
    base.windowDelayMs = Math.min(base.windowDelayMs, delayMs);
    base.delayMs = Math.min(base.delayMs, delayMs);
    return delayMs - base.delayMs;
  }

  #judge(isHasty: boolean): number | undefined {
    const busy = this.#busy?.lasts(RUN) || (isHasty && this.#busy?.lasts(HASTY_RUN)) ? this.#busy : undefined;
    const lossy = this.#lossy?.lasts(RUN) ? this.#lossy : undefined;
    if (busy) this.#busy = undefined;
    if (lossy) this.#lossy = new Run();
    if (busy && (busy.growthMs >= FULL.growthMs || busy.lost >= FULL.lostShare * (busy.lost + busy.arrived)))
      return busy.bitrateBps();
    return this.#lossScore >= LOSS_SCORE.verdict ? lossy?.bitrateBps() : undefined;
  }
}
