/** Unix time that never steps: the wall clock at start-up plus the monotonic time since. */
export function nowMs(): number {
  return performance.timeOrigin + performance.now();
}

/** The two clocks differ by less unless the system's has been set. */
const CLOCK_NOISE_MS = 50;

/** What the system's clock, as it is set now, says of a time from `nowMs`. */
export function toSystemMs(atMs: number): number {
  const differenceMs = Date.now() - nowMs();
  return Math.round(atMs + (Math.abs(differenceMs) > CLOCK_NOISE_MS ? differenceMs : 0));
}
