/** WebM and FLV count in milliseconds, and no two frames may share a time. */
const MIN_STEP_MS = 1;
/** Between the decoding of the first frames, which is before anything is shown. */
const LEAD_IN_STEP_MS = 1000 / 30;
const MAX_DEPTH = 16;

/**
 * RTP says only when a frame is shown. Files also need a time to decode it, which rises and is never later: the earliest
 * presentation time that has not been used yet, `depth` frames behind.
 */
export class DecodeOrder {
  /** Rising. */
  #unused: number[] = [];
  #depth = 0;
  #lastMs = Number.NEGATIVE_INFINITY;
  #latestPresentMs: number | undefined;

  /** The frames that follow are from another source. */
  reset(): void {
    this.#unused = [];
    this.#depth = 0;
    this.#latestPresentMs = undefined;
  }

  next(presentMs: number, reorderDepth = 0): number {
    const isUnderstated = presentMs < this.#lastMs && presentMs < (this.#latestPresentMs ?? presentMs);
    this.#depth = Math.min(MAX_DEPTH, Math.max(this.#depth + Number(isUnderstated), reorderDepth));
    this.#latestPresentMs = Math.max(presentMs, this.#latestPresentMs ?? presentMs);
    this.#unused.splice(this.#unused.findLastIndex((earlier) => earlier < presentMs) + 1, 0, presentMs);
    const [earliestMs = presentMs] = this.#unused;
    const lacking = this.#depth + 1 - this.#unused.length;
    if (lacking === 0) this.#unused.shift();
    this.#lastMs = Math.max(this.#lastMs + MIN_STEP_MS, earliestMs - lacking * LEAD_IN_STEP_MS);
    return this.#lastMs;
  }
}
