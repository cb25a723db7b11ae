const BUCKETS = 8;
const RECENT_MS = 2_000;
/** Longer than encoders go between keyframes. */
const KEYFRAME_SPREAD_MS = 12_000;

/** Measures a track's bitrate. */
export class RateMeter {
  readonly #others = new Window(RECENT_MS);
  readonly #keyframes = new Window(RECENT_MS);
  readonly #spreadKeyframes = new Window(KEYFRAME_SPREAD_MS);
  #sinceMs: number | undefined;

  add(bytes: number, nowMs: number, isOfKeyframe = false): void {
    this.#sinceMs ??= nowMs;
    (isOfKeyframe ? this.#keyframes : this.#others).add(bytes, nowMs);
    if (isOfKeyframe) this.#spreadKeyframes.add(bytes, nowMs);
  }

  /** Over the last two seconds. */
  bitrateBps(nowMs: number): number {
    return this.#sum(this.#keyframes, nowMs);
  }

  /** The same, but it does not leap at each keyframe, which is just when a link is full and has to be judged by it. */
  steadyBps(nowMs: number): number {
    return this.#sum(this.#spreadKeyframes, nowMs);
  }

  #sum(keyframes: Window, nowMs: number): number {
    const sinceMs = this.#sinceMs ?? nowMs;
    return Math.round(this.#others.bitrateBps(sinceMs, nowMs) + keyframes.bitrateBps(sinceMs, nowMs));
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
