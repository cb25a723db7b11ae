import { TARGET_SLACK_MS, type Timing } from '../protocols/segments.ts';

/** A keyframe this much before the end of a segment's time is the one that was meant. */
const EARLY_MS = 150;
/** One that is this late has to be asked for. Any sooner, and an encoder that was about to make one would make two. */
const LATE_MS = 50;
/** A publisher is asked ahead by this share of a segment, and no more than this, since it takes a round trip to answer. */
const ASKING_AHEAD = { share: 0.2, mostMs: 400 } as const;
/** RFC 8216bis §4.4.4.9: a part is no shorter than 85% of the target. */
const LEAST_PART_SHARE = 0.855;
const ASSUMED_FRAME_MS = 1000 / 30;

export type Cut = 'segment' | 'part' | undefined;

/** What a frame of a lane's first track is to its cadence. */
export interface Beat {
  readonly atMs: number;
  /** Whether a decoder can start at it, as it can at a keyframe and at any frame of sound. */
  readonly entry: 'keyframe' | 'sound' | undefined;
  /** No player can start before this segment is whole, so it does not wait for a distant keyframe. */
  readonly isAwaited: boolean;
}

/** Decides, at each frame of a lane's first track, whether a segment or a part ends before it. */
export class Cadence {
  readonly #timing: Timing;
  readonly #segmentMs: number;
  readonly #pictureCutMs: (untilMs: number) => number | undefined;
  #segmentAtMs = 0;
  #partAtMs = 0;
  #entryAtMs = 0;
  #lastMs = 0;
  #frameMs = ASSUMED_FRAME_MS;

  /** `pictureCutMs` gives the last cut up to a time in the video that sound goes with, if there is such video. */
  constructor(timing: Timing, segmentSeconds: number, pictureCutMs: (untilMs: number) => number | undefined) {
    this.#timing = timing;
    this.#segmentMs = 1000 * segmentSeconds;
    this.#pictureCutMs = pictureCutMs;
  }

  /** How long the last frame is likely to be shown. */
  get frameMs(): number {
    return Math.min(this.#frameMs, this.#timing.partMs);
  }

  wantsKeyframe(isOfPublisher: boolean): boolean {
    const aheadMs = isOfPublisher ? Math.min(ASKING_AHEAD.mostMs, ASKING_AHEAD.share * this.#segmentMs) : -LATE_MS;
    return this.#lastMs - Math.max(this.#segmentAtMs, this.#entryAtMs) >= this.#segmentMs - aheadMs;
  }

  restart(atMs: number): void {
    this.#segmentAtMs = this.#partAtMs = this.#entryAtMs = this.#lastMs = atMs;
  }

  cutBefore(beat: Beat): Cut {
    const { atMs, entry } = beat;
    this.#frameMs = atMs - this.#lastMs;
    this.#lastMs = atMs;
    const isPartDue = atMs - this.#partAtMs >= LEAST_PART_SHARE * this.#timing.partMs;
    const cut = this.#endsSegment(beat) ? 'segment' : isPartDue ? 'part' : undefined;
    if (entry) this.#entryAtMs = atMs;
    if (cut) this.#partAtMs = atMs;
    if (cut === 'segment') this.#segmentAtMs = atMs;
    return cut;
  }

  #endsSegment({ atMs, entry, isAwaited }: Beat): boolean {
    const elapsedMs = atMs - this.#segmentAtMs;
    const mostMs = (isAwaited ? this.#segmentMs : 1000 * this.#timing.targetSeconds) + TARGET_SLACK_MS;
    // FFmpeg finds its place in a DASH timeline to the second, and would play one that lies within a second for ever.
    if (Math.floor(atMs / 1000) === Math.floor(this.#segmentAtMs / 1000)) return false;
    if (elapsedMs + this.#frameMs > mostMs) return true;
    if (entry === 'sound') return this.#endsSound(atMs);
    const isLastChance = elapsedMs + (atMs - this.#entryAtMs) > mostMs;
    return entry === 'keyframe' && (elapsedMs >= this.#segmentMs - EARLY_MS || isLastChance);
  }

  /** Sound is cut where the picture is, or as soon after as that is known, since some players take their numbers to match. */
  #endsSound(atMs: number): boolean {
    const cutMs = this.#pictureCutMs(atMs);
    if (cutMs === undefined) return atMs - this.#segmentAtMs >= this.#segmentMs - this.#frameMs / 2;
    // One that is just after its own is the same cut, which the sound had to make first.
    return cutMs - this.#segmentAtMs > TARGET_SLACK_MS;
  }
}
