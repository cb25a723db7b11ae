// Counters that wrap on the wire are held unwrapped, in plain numbers, which are exact to 2^53.

export const SEQUENCE_RANGE = 2 ** 16;
export const TIMESTAMP_RANGE = 2 ** 32;

/** `value` modulo `range`, never negative. */
export function wrap(value: number, range: number): number {
  return value - Math.floor(value / range) * range;
}

/** The number nearest to `reference`, before or after it, that wraps to `value`. */
export function unwrapNear(value: number, reference: number, range: number): number {
  const ahead = wrap(value - reference, range);
  return reference + (ahead > range / 2 ? ahead - range : ahead);
}
