import { TIMESTAMP_RANGE, unwrapNear, wrap } from '../wrapping.ts';
import type { SenderReport } from './packet.ts';

type Ntp = SenderReport['ntp'];

/** From 1900 to 1970. */
const UNIX_EPOCH_SECONDS = 2_208_988_800;

/** Compact NTP time, in which reception reports count, has 65,536 units a second. */
export const COMPACT_UNITS_PER_MS = 65.536;

export function toNtp(unixMs: number): Ntp {
  const seconds = Math.floor(unixMs / 1000);
  const fraction = Math.floor(((unixMs - seconds * 1000) / 1000) * TIMESTAMP_RANGE);
  return [wrap(seconds + UNIX_EPOCH_SECONDS, TIMESTAMP_RANGE), fraction];
}

/** Picks the NTP era nearest to `nearUnixMs`. */
export function fromNtp([seconds, fraction]: Ntp, nearUnixMs: number): number {
  const near = Math.floor(nearUnixMs / 1000) + UNIX_EPOCH_SECONDS;
  return (unwrapNear(seconds, near, TIMESTAMP_RANGE) - UNIX_EPOCH_SECONDS + fraction / TIMESTAMP_RANGE) * 1000;
}

/** The middle 32 bits. */
export function toCompactNtp([seconds, fraction]: Ntp): number {
  return ((seconds << 16) | (fraction >>> 16)) >>> 0;
}
