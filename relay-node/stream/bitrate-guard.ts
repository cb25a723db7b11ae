import type { EndReason } from '../../shared/reasons.ts';

export const BITRATE_CHECK_INTERVAL_MS = 1_000;
/** Long enough to spread a keyframe, and for a browser to heed a lower limit. */
const WINDOW_CHECKS = 5;
/** An encoder that is set to the limit wanders around it. */
const TOLERANCE = 1.2;

/** Judges a publisher's average bitrate against a limit that may change. */
export class BitrateGuard {
  #samples: { bytes: number; atMs: number }[] = [];
  #limitKbps: number | undefined;

  /** Called at each interval with the bytes so far. Returns why the publisher must go, if it must. */
  check(bytes: number, limitKbps: number | undefined, nowMs: number): EndReason | undefined {
    // What was sent under another limit does not count.
    if (limitKbps !== this.#limitKbps) this.#samples = [];
    this.#limitKbps = limitKbps;
    const oldest = this.#samples.push({ bytes, atMs: nowMs }) > WINDOW_CHECKS ? this.#samples.shift() : undefined;
    if (!oldest || limitKbps === undefined) return undefined;
    const kbps = Math.round((8 * (bytes - oldest.bytes)) / (nowMs - oldest.atMs));
    if (kbps <= TOLERANCE * limitKbps) return undefined;
    return { code: 'bitrate-exceeded', detail: `It sent ${kbps} kbit/s, and the limit is ${limitKbps}.` };
  }
}
