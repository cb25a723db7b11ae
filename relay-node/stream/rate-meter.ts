const BUCKET_MS = 250;
const BUCKETS = 8;

/** Measures a bitrate over the last two seconds. */
export class RateMeter {
  /** Oldest first; the last may still be filling. */
  #buckets: { number: number; bytes: number }[] = [];
  #firstBucket: number | undefined;

  add(bytes: number, nowMs: number): void {
    const number = Math.floor(nowMs / BUCKET_MS);
    const last = this.#buckets.at(-1);
    this.#firstBucket ??= number;
    if (last?.number === number) last.bytes += bytes;
    else this.#buckets = [...this.#buckets.slice(-BUCKETS), { number, bytes }];
  }

  bitrateBps(nowMs: number): number {
    const from = Math.max(Math.floor(nowMs / BUCKET_MS) - BUCKETS, this.#firstBucket ?? 0);
    const bytes = this.#buckets.reduce((sum, bucket) => (bucket.number >= from ? sum + bucket.bytes : sum), 0);
    return Math.round((8000 * bytes) / Math.max(BUCKET_MS, nowMs - from * BUCKET_MS));
  }
}
