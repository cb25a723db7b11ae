import { MAX_PACKET_BYTES as MTU } from './chunks.ts';

const FIRST_WINDOW_BYTES = 4_404;
/** The least is twice what a peer may delay a SACK by. RFC 9260's own second is too slow for live data. */
const TIMEOUT_MS = { first: 1_000, least: 400, most: 5_000 } as const;

/** The congestion window (RFC 9260 §7.2) and the retransmission timeout (§6.3.1). */
export class Congestion {
  #windowBytes = FIRST_WINDOW_BYTES;
  #thresholdBytes = Number.POSITIVE_INFINITY;
  #partialBytes = 0;
  #roundTrip: { smoothedMs: number; variationMs: number } | undefined;
  #timeoutMs: number = TIMEOUT_MS.first;

  get windowBytes(): number {
    return this.#windowBytes;
  }

  get timeoutMs(): number {
    return this.#timeoutMs;
  }

  noteRoundTrip(sampleMs: number): void {
    const known = this.#roundTrip;
    const variationMs = known ? 0.75 * known.variationMs + 0.25 * Math.abs(known.smoothedMs - sampleMs) : sampleMs / 2;
    const smoothedMs = known ? 0.875 * known.smoothedMs + 0.125 * sampleMs : sampleMs;
    this.#roundTrip = { smoothedMs, variationMs };
    this.#timeoutMs = Math.min(Math.max(smoothedMs + 4 * variationMs, TIMEOUT_MS.least), TIMEOUT_MS.most);
  }

  /** `flightBytes` is from before these were acknowledged. A window that was not used does not grow. */
  noteAcknowledged(bytes: number, flightBytes: number): void {
    if (flightBytes + MTU <= this.#windowBytes) return;
    if (this.#windowBytes <= this.#thresholdBytes) {
      this.#windowBytes += Math.min(bytes, 2 * MTU);
      return;
    }
    this.#partialBytes += bytes;
    if (this.#partialBytes < this.#windowBytes) return;
    this.#partialBytes -= this.#windowBytes;
    this.#windowBytes += MTU;
  }

  noteLoss(): void {
    this.#windowBytes = this.#thresholdBytes = Math.max(this.#windowBytes / 2, 4 * MTU);
    this.#partialBytes = 0;
  }

  noteTimeout(): void {
    this.noteLoss();
    this.#windowBytes = MTU;
    this.#timeoutMs = Math.min(2 * this.#timeoutMs, TIMEOUT_MS.most);
  }

  /** What was learnt of the path goes stale: the window is halved for each timeout's length of silence. */
  noteIdle(idleMs: number): void {
    const halved = this.#windowBytes / 2 ** Math.floor(idleMs / this.#timeoutMs);
    this.#windowBytes = Math.min(this.#windowBytes, Math.max(halved, 4 * MTU));
  }
}
