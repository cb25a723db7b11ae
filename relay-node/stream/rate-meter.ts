const BUCKETS = 8;
const RECENT_MS = 2_000;
/** Longer than encoders go between keyframes. */
const LONG_MS = 12_000;

/** Measures a track's bitrate. */
export class RateMeter {
  readonly #others = { recent: new Window(RECENT_MS), long: new Window(LONG_MS) };
  readonly #keyframes = { recent: new Window(RECENT_MS), long: new Window(LONG_MS) };
  #sinceMs: number | undefined;

  add(bytes: number, nowMs: number, isOfKeyframe = false): void {
    const { recent, long } = isOfKeyframe ? this.#keyframes : this.#others;
    this.#sinceMs ??= nowMs;
    recent.add(bytes, nowMs);
    long.add(bytes, nowMs);
  }

  /** Over the last two seconds. */
  bitrateBps(nowMs: number): number {
    const of = (window: Window): number => window.bitrateBps(this.#sinceMs ?? nowMs, nowMs);
    return Math.round(of(this.#others.recent) + of(this.#keyframes.recent));
  }

  /** What a link must carry. It follows a rise at once and a fall slowly, and does not leap at each keyframe. */
  steadyBps(nowMs: number): number {
    const of = (window: Window): number => window.bitrateBps(this.#sinceMs ?? nowMs, nowMs);
    return Math.round(Math.max(of(this.#others.recent), of(this.#others.long)) + of(this.#keyframes.long));
  }
}

class Window {
  readonly #bucketMs: number;
  /** Oldest first; the last may still be filling. */
  #buckets: { number: number; bytes: number }[] = [];

  constructor(lengthMs: number) {
    this.#bucketMs = lengthMs / BUCKETS;
  }

  add(bytes: number, nowMs: number): void {
    const number = Math.floor(nowMs / this.#bucketMs);
    const last = this.#buckets.at(-1);
    if (last?.number === number) last.bytes += bytes;
    else this.#buckets = [...this.#buckets.slice(-BUCKETS), { number, bytes }];
  }

  /** `sinceMs` is when the track began. */
  bitrateBps(sinceMs: number, nowMs: number): number {
    const from = Math.max(Math.floor(nowMs / this.#bucketMs) - BUCKETS, Math.floor(sinceMs / this.#bucketMs));
    const bytes = this.#buckets.reduce((sum, bucket) => (bucket.number >= from ? sum + bucket.bytes : sum), 0);
    return (8000 * bytes) / Math.max(this.#bucketMs, nowMs - from * this.#bucketMs);
  }
}
