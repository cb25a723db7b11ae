import { TARGET_SLACK_MS, type Timing } from '../protocols/segments.ts';

/** A keyframe this much before the end of a segment's time is the one that was meant. */
const EARLY_MS = 150;
/** One that is this late has to be asked for. Any sooner, and an encoder that was about to make one would make two. */
const LATE_MS = 50;
/** RFC 8216bis §4.4.4.9: a part is no shorter than 85% of the target. */
const LEAST_PART_SHARE = 0.855;
const ASSUMED_FRAME_MS = 1000 / 30;

export type Cut = 'segment' | 'part' | undefined;
/** Whether a decoder can start at a frame, as it can at a keyframe and at any frame of sound. */
export type Entry = 'keyframe' | 'sound' | undefined;

/** Decides, at each frame of a lane's first track, whether a segment or a part ends before it. */
export class Cadence {
  readonly #timing: Timing;
  readonly #segmentMs: number;
  #segmentAtMs = 0;
  #partAtMs = 0;
  #entryAtMs = 0;
  #lastMs = 0;
  #frameMs = ASSUMED_FRAME_MS;

  constructor(timing: Timing, segmentSeconds: number) {
    this.#timing = timing;
    this.#segmentMs = 1000 * segmentSeconds;
  }

  /** How long the last frame is likely to be shown. */
  get frameMs(): number {
    return Math.min(this.#frameMs, this.#timing.partMs);
  }

  get wantsKeyframe(): boolean {
    return this.#lastMs - Math.max(this.#segmentAtMs, this.#entryAtMs) >= this.#segmentMs + LATE_MS;
  }

  restart(atMs: number): void {
    this.#segmentAtMs = this.#partAtMs = this.#entryAtMs = this.#lastMs = atMs;
  }

  /** A segment that `isAwaited` does not wait for a distant keyframe, since no player can start before it is whole. */
  cutBefore(atMs: number, entry: Entry, isAwaited: boolean): Cut {
    this.#frameMs = atMs - this.#lastMs;
    this.#lastMs = atMs;
    const isPartDue = atMs - this.#partAtMs >= LEAST_PART_SHARE * this.#timing.partMs;
    const cut = this.#endsSegment(atMs, entry, isAwaited) ? 'segment' : isPartDue ? 'part' : undefined;
    if (entry) this.#entryAtMs = atMs;
    if (cut) this.#partAtMs = atMs;
    if (cut === 'segment') this.#segmentAtMs = atMs;
    return cut;
  }

  #endsSegment(atMs: number, entry: Entry, isAwaited: boolean): boolean {
    const elapsedMs = atMs - this.#segmentAtMs;
    const mostMs = (isAwaited ? this.#segmentMs : 1000 * this.#timing.targetSeconds) + TARGET_SLACK_MS;
    // FFmpeg finds its place in a DASH timeline to the second, and would play one that lies within a second for ever.
    if (Math.floor(atMs / 1000) === Math.floor(this.#segmentAtMs / 1000)) return false;
    if (elapsedMs + this.#frameMs > mostMs) return true;
    if (entry === 'sound') return elapsedMs >= this.#segmentMs - this.#frameMs / 2;
    const isLastChance = elapsedMs + (atMs - this.#entryAtMs) > mostMs;
    return entry === 'keyframe' && (elapsedMs >= this.#segmentMs - EARLY_MS || isLastChance);
  }
}
