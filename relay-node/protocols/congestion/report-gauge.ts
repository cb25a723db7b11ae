import { LossSampler } from '../rtcp/loss-sampler.ts';
import type { RtcpPacket } from '../rtcp/packet.ts';
import { readRemb } from '../rtcp/remb.ts';

/** Less loss than this is repaired, and is more likely a radio's than a queue's. */
const FULL_LOST_SHARE = 0.15;
/** A share of fewer packets than this says little. */
const LEAST_PACKETS = 20;
/** A receiver's estimate creeps up from wherever it began, so only a fall means that it has seen the link full. */
const REMB_FALL = 0.95;
/** Of what is being sent. Chromium's estimate can fall to a tenth of what its link carries. */
const LEAST_REMB_SHARE = 0.25;

/** For a viewer that sends no transport-cc feedback: what its REMB and its reports of loss say of its link. */
export class ReportGauge {
  readonly #ssrc: number;
  #rembBps: number | undefined;
  #loss = new LossSampler(LEAST_PACKETS);

  /** `ssrc` is that of the video. */
  constructor(ssrc: number) {
    this.#ssrc = ssrc;
  }

  /** Returns the link's capacity, if this shows it to be full. Throws a `MalformedError`. */
  read(packet: RtcpPacket, sendingBps: () => number): number | undefined {
    if (packet.type === 'raw') return this.#readEstimate(readRemb(packet), sendingBps);
    const report = 'reports' in packet ? packet.reports.find(({ ssrc }) => ssrc === this.#ssrc) : undefined;
    const lostShare = Math.min(1, (report && this.#loss.read(report)) ?? 0);
    return lostShare > FULL_LOST_SHARE ? (1 - lostShare) * sendingBps() : undefined;
  }

  /** Something else is being sent from now on, and the next report is partly of what went before. */
  startAfresh(): void {
    this.#loss = new LossSampler(LEAST_PACKETS);
  }

  #readEstimate(bitrateBps: number | undefined, sendingBps: () => number): number | undefined {
    if (bitrateBps === undefined) return undefined;
    const hasFallen = bitrateBps < REMB_FALL * (this.#rembBps ?? 0);
    this.#rembBps = bitrateBps;
    return hasFallen ? Math.max(bitrateBps, LEAST_REMB_SHARE * sendingBps()) : undefined;
  }
}
