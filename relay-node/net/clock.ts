/** Unix time that never steps: the wall clock at start-up plus the monotonic time since. */
export function nowMs(): number {
  return performance.timeOrigin + performance.now();
}
