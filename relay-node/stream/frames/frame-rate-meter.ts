/** A few seconds' worth. */
const SPAN_FRAMES = 90;
const LEAST_FRAMES = 8;
/** A frame that is further from the last is on another clock, or ends a pause. */
const MAX_STEP_MS = 2_000;

/** Measures a video's frame rate by its timestamps, which do not bunch up as arrivals do. */
export class FrameRateMeter {
  #timesMs: number[] = [];

  /** In whole frames a second. Nothing until it has seen a few. */
  get frameRate(): number | undefined {
    const times = this.#timesMs;
    const spanMs = Math.max(...times) - Math.min(...times);
    return times.length < LEAST_FRAMES ? undefined : Math.max(1, Math.round((1000 * (times.length - 1)) / spanMs));
  }

  add(atMs: number): void {
    const lastMs = this.#timesMs.at(-1);
    if (atMs === lastMs) return;
    if (Math.abs(atMs - (lastMs ?? atMs)) > MAX_STEP_MS) this.#timesMs = [];
    if (this.#timesMs.push(atMs) > SPAN_FRAMES) this.#timesMs.shift();
  }
}
