import type { DataReport } from '../../../../shared/messages.ts';

export function emptyReport(): DataReport {
  return {
    channels: 0,
    messagesReceived: 0,
    messagesSent: 0,
    messagesRefused: 0,
    messagesDropped: 0,
    bytesReceived: 0,
    bytesSent: 0,
  };
}

/** Counts for one session and for its relay at once. */
export class Tally {
  readonly own = emptyReport();
  readonly #totals: DataReport;

  constructor(totals: DataReport) {
    this.#totals = totals;
  }

  add(what: keyof DataReport, amount = 1): void {
    this.own[what] += amount;
    this.#totals[what] += amount;
  }
}
