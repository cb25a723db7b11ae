import type { ReceptionReport } from './packet.ts';

const USUAL_LEAST_PACKETS = 50;

/**
 * Tells a peer's loss from the totals in its reports. Their own fraction will not do: a browser sends a report with each
 * NACK, so it may be one packet out of two.
 */
export class LossSampler {
  readonly #leastPackets: number;
  #start: ReceptionReport | undefined;

  constructor(leastPackets = USUAL_LEAST_PACKETS) {
    this.#leastPackets = leastPackets;
  }

  /** The share that was lost since the last sample, if enough packets have been sent for another. */
  read(report: ReceptionReport): number | undefined {
    const start = this.#start ?? report;
    const expected = report.highestSequence - start.highestSequence;
    this.#start = expected >= 0 && expected < this.#leastPackets ? start : report;
    return expected >= this.#leastPackets ? (report.packetsLost - start.packetsLost) / expected : undefined;
  }
}
