import type { HttpSettings } from '../../shared/http-play.ts';
import {
  type Epoch,
  type Header,
  type Part,
  type Segment,
  TARGET_SLACK_MS,
  type Timing,
} from '../protocols/segments.ts';

/** Of all the windows on a relay. Beyond it, each that grows gives up its oldest segments. */
export const MAX_HELD_BYTES = 1024 ** 3;
/** An hour of the shortest segments, and some to spare. */
const MAX_LISTED = 4_000;
/** RFC 8216bis §6.2.2: a playlist is never cut to less than three target durations. */
const MIN_LISTED = 3;

/** What the windows of one relay hold together. */
export interface Holdings {
  bytes: number;
}

export interface WindowOptions {
  readonly timing: Timing;
  readonly holdings: Holdings;
  settings(): Pick<HttpSettings, 'segmentCount' | 'rewindSeconds'>;
  onChange(): void;
}

export interface HeldSegment extends Segment {
  /** For a format in which a segment is not just its parts end to end. */
  readonly whole?: Buffer | undefined;
}

type Growing = { -readonly [Key in keyof HeldSegment]: HeldSegment[Key] } & { parts: Part[] };

/** The segments of one lane that players can have: those that are listed, and those that were a moment ago. */
export class SegmentWindow {
  readonly #options: WindowOptions;
  readonly #unlisted: Growing[] = [];
  readonly #listed: Growing[] = [];
  #nextNumber = 0;

  constructor(options: WindowOptions) {
    this.#options = options;
  }

  /** Oldest first. The last may be open. */
  get listed(): readonly Segment[] {
    return this.#listed;
  }

  get nextNumber(): number {
    return this.#nextNumber;
  }

  /** Newest first, since those are asked for most. */
  find(isWanted: (segment: Segment) => boolean): HeldSegment | undefined {
    return this.#listed.findLast(isWanted) ?? this.#unlisted.findLast(isWanted);
  }

  open(epoch: Epoch, header: Header, startMs: number): void {
    const empty = { durationMs: 0, byteLength: 0, frames: 0, parts: [], isWhole: false };
    this.#listed.push({ number: this.#nextNumber++, epoch, header, startMs, ...empty });
    this.#options.onChange();
  }

  append(part: Part, frames: number): void {
    const segment = this.#listed.at(-1);
    if (!segment) return;
    segment.parts.push(part);
    segment.durationMs += part.durationMs;
    segment.byteLength += part.bytes.length;
    segment.frames += frames;
    this.#options.holdings.bytes += part.bytes.length;
    this.#trim();
    this.#options.onChange();
  }

  finish(whole: Buffer | undefined): void {
    Object.assign(this.#listed.at(-1) ?? {}, { isWhole: true, whole });
    this.#trim();
    this.#options.onChange();
  }

  close(): void {
    for (const segments of [this.#unlisted, this.#listed]) while (segments.length > 0) this.#dropOldest(segments);
  }

  /** By time and not by count, so that lanes whose keyframes differ still start together. */
  #trim(): void {
    const { timing, holdings, settings } = this.#options;
    const { segmentCount, rewindSeconds } = settings();
    const targetMs = 1000 * timing.targetSeconds;
    const wantedMs = Math.max(1000 * rewindSeconds, segmentCount * targetMs - TARGET_SLACK_MS / 2);
    const [listed, unlisted] = [this.#listed, this.#unlisted];
    const openMs = listed.at(-1)?.isWhole ? 0 : (listed.at(-1)?.durationMs ?? 0);
    let leftMs = listed.reduce((sum, { durationMs }) => sum + durationMs, 0);
    for (let [oldest] = listed; oldest; [oldest] = listed) {
      leftMs -= oldest.durationMs;
      const isSpare = leftMs >= wantedMs && leftMs - openMs > MIN_LISTED * targetMs + 1;
      if (!isSpare && listed.length <= MAX_LISTED) break;
      unlisted.push(...listed.splice(0, 1));
    }
    // A player that has just read a playlist may take as long as that lasts to fetch its segments.
    while (unlisted.length > segmentCount + 1) this.#dropOldest(unlisted);
    while (holdings.bytes > MAX_HELD_BYTES && unlisted.length + listed.length > MIN_LISTED + 1)
      this.#dropOldest(unlisted.length > 0 ? unlisted : listed);
  }

  #dropOldest(segments: Growing[]): void {
    this.#options.holdings.bytes -= segments.shift()?.byteLength ?? 0;
  }
}
