const INITIAL_RTT_MS = 100;
/** A longer one is taken as this, so that no timer is put off for good. */
const MAX_RTT_MS = 5_000;

/** The smoothed round-trip time, which both directions share (draft-sharabayko-srt §4.10). */
export class RoundTrip {
  #rttMs = INITIAL_RTT_MS;
  #varianceMs = INITIAL_RTT_MS / 2;
  #isMeasured = false;

  get rttMs(): number {
    return this.#rttMs;
  }

  get varianceMs(): number {
    return this.#varianceMs;
  }

  /** How long an answer may take before it is thought lost. */
  get timeoutMs(): number {
    return this.#rttMs + 4 * this.#varianceMs;
  }

  /** From an ACK to its ACKACK. */
  measure(elapsedMs: number): void {
    const sampleMs = Math.min(Math.max(elapsedMs, 0), MAX_RTT_MS);
    if (this.#isMeasured) {
      this.#varianceMs += (Math.abs(sampleMs - this.#rttMs) - this.#varianceMs) / 4;
      this.#rttMs += (sampleMs - this.#rttMs) / 8;
    } else {
      this.#varianceMs = sampleMs / 2;
      this.#rttMs = sampleMs;
      this.#isMeasured = true;
    }
  }

  /** The peer's figures, from its ACK, which are smoothed already. */
  adopt(rttMs: number, varianceMs: number): void {
    if (rttMs === INITIAL_RTT_MS && varianceMs === INITIAL_RTT_MS / 2) return;
    this.#rttMs = Math.min(rttMs, MAX_RTT_MS);
    this.#varianceMs = Math.min(varianceMs, MAX_RTT_MS);
  }
}
