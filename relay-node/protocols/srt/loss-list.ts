import type { SequenceRange } from './control.ts';

interface Loss extends SequenceRange {
  readonly reportedAtMs: number;
}

/**
 * The gaps in the receive buffer that are still wanted, in order, by unwrapped sequence number. A packet that is held
 * follows each, so the buffer's bound is also the list's.
 */
export class LossList {
  #losses: Loss[] = [];
  #oldestReportMs = Number.POSITIVE_INFINITY;

  get first(): number | undefined {
    return this.#losses[0]?.first;
  }

  /** No gap was last reported before this. Infinite when there are none. */
  get oldestReportMs(): number {
    return this.#losses.length > 0 ? this.#oldestReportMs : Number.POSITIVE_INFINITY;
  }

  /** A gap after all the others, which is being reported now. */
  add({ first, last }: SequenceRange, nowMs: number): void {
    if (this.#losses.push({ first, last, reportedAtMs: nowMs }) === 1) this.#oldestReportMs = nowMs;
  }

  remove(first: number, last: number): void {
    const losses = this.#losses;
    const start = losses.findIndex((loss) => loss.last >= first);
    if (start < 0 || last < first) return;
    let end = start;
    const kept: Loss[] = [];
    for (let loss = losses[end]; loss && loss.first <= last; loss = losses[++end]) {
      if (loss.first < first) kept.push({ ...loss, last: first - 1 });
      if (loss.last > last) kept.push({ ...loss, first: last + 1 });
    }
    losses.splice(start, end - start, ...kept);
  }

  /** The gaps that were last reported no later than `sinceMs`. They count as reported now. */
  takeStale(sinceMs: number, nowMs: number): SequenceRange[] {
    const stale = this.#losses.filter(({ reportedAtMs }) => reportedAtMs <= sinceMs);
    this.#losses = this.#losses.map((loss) => (loss.reportedAtMs <= sinceMs ? { ...loss, reportedAtMs: nowMs } : loss));
    this.#oldestReportMs = this.#losses.reduce((oldest, loss) => Math.min(oldest, loss.reportedAtMs), nowMs);
    return stale;
  }
}
