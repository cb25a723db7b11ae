import { Refusal } from '../../shared/refusal.ts';
import { nowMs, toSystemMs } from '../net/clock.ts';
import { TARGET_SLACK_MS, type Timing } from '../protocols/segments.ts';
import type { Frame } from '../stream/frames/frame.ts';
import { MAX_RECENT_GOP_MS } from '../stream/recent-gop.ts';
import type { StreamSource } from '../stream/source.ts';
import type { Stream } from '../stream/stream.ts';
import { Epochs } from './epochs.ts';
import { Lane, type LaneContext, type LaneRecipe } from './lane.ts';
import type { Holdings } from './window.ts';

/** Of one stream. */
export const MAX_LANES = 64;
/** The origin lies this far back, so that nothing which the stream has kept is before it. */
const ORIGIN_LEAD_MS = 2 * MAX_RECENT_GOP_MS;
/** Viewers ask many times a second, and each try at a track that cannot be converted is logged. */
const REFUSAL_KEPT_MS = 10_000;

export interface Totals extends Holdings {
  frames: number;
}

/** The lanes of one stream, on one clock and with the same epochs. Each runs while someone holds it. */
export class Packager {
  readonly stream: Stream;
  readonly epochs = new Epochs();
  readonly #totals: Totals;
  readonly #lanes = new Map<string, { lane: Lane; holders: number }>();
  readonly #refused = new Map<string, { refusal: Refusal; atMs: number }>();
  #context: LaneContext | undefined;
  #source: StreamSource | undefined;
  #lanesOpened = 0;
  /** How far the stream's line of time was ahead of the relay's clock at the last frame. */
  #leadMs = 0;

  constructor(stream: Stream, totals: Totals) {
    this.stream = stream;
    this.#totals = totals;
    this.#source = stream.source;
  }

  /** The stream's line of time as it stands now, as a Unix time. It runs at the speed of the publisher's clock. */
  get clockMs(): number {
    return toSystemMs(nowMs() + this.#leadMs);
  }

  /** Each call is matched by one of `release`, unless it throws a `Refusal`. */
  hold(key: string, recipe: LaneRecipe): Lane {
    const known = this.#lanes.get(key);
    const entry = known && !known.lane.closedFor ? known : { lane: this.#open(key, recipe), holders: 0 };
    this.#lanes.set(key, entry);
    entry.holders++;
    return entry.lane;
  }

  release(key: string, lane: Lane): void {
    const entry = this.#lanes.get(key);
    if (entry?.lane !== lane || --entry.holders > 0) return;
    this.#lanes.delete(key);
    lane.close({ code: 'unwatched', detail: 'It has no viewers.' });
  }

  /** To be called before a new source has written anything. */
  review(): void {
    const { source, frames } = this.stream;
    if (source === this.#source) return;
    this.#source = source;
    this.#refused.clear();
    if (!this.#context) return;
    if (!source) for (const lane of this.#running()) lane.pause();
    this.epochs.beginAfter(frames.latestMs - this.#context.zeroMs);
  }

  #open(key: string, recipe: LaneRecipe): Lane {
    for (const [other, { atMs }] of this.#refused) if (nowMs() - atMs > REFUSAL_KEPT_MS) this.#refused.delete(other);
    const known = this.#refused.get(key);
    if (known) throw known.refusal;
    if (this.#lanes.size >= MAX_LANES) {
      const detail = `The stream is being packaged in its limit of ${MAX_LANES} forms. Use one that others use, or fewer renditions.`;
      throw new Refusal('no-capacity', detail, 'viewer-limit');
    }
    this.#context ??= this.#begin();
    try {
      return new Lane(`${recipe.kind}${this.#lanesOpened++}`, recipe, this.#context);
    } catch (error) {
      if (error instanceof Refusal) this.#refused.set(key, { refusal: error, atMs: nowMs() });
      throw error;
    }
  }

  #begin(): LaneContext {
    const { stream, epochs } = this;
    const { segmentSeconds, partMs } = stream.policy.http;
    const zeroMs = Math.floor(Math.min(nowMs(), stream.frames.recent[0]?.decodeMs ?? nowMs()) - ORIGIN_LEAD_MS);
    const targetSeconds = Math.max(segmentSeconds, keyframeSecondsOf(stream));
    const timing: Timing = { originAtMs: toSystemMs(zeroMs), targetSeconds, partMs };
    return {
      ...{ stream, timing, segmentSeconds, epochs, zeroMs, holdings: this.#totals },
      picture: () => this.#picture(),
      onFrame: (frame) => this.#note(frame),
    };
  }

  #note(frame: Frame): void {
    const { track, decodeMs, capturedAtMs } = frame;
    this.#totals.frames++;
    if (track.kind !== 'data') this.#leadMs = decodeMs - capturedAtMs;
    if (track.kind === 'video') for (const { lane } of this.#lanes.values()) lane.keepUpWith(frame);
  }

  #running(): Lane[] {
    return Array.from(this.#lanes.values(), ({ lane }) => lane).filter(({ closedFor }) => !closedFor);
  }

  #picture(): Lane | undefined {
    if (this.stream.frames.tracks[0]?.kind !== 'video') return undefined;
    return this.#running().find(({ hasPicture }) => hasPicture);
  }
}

/** A target duration may never change, so it has to be long enough from the start for segments to begin at keyframes. */
function keyframeSecondsOf(stream: Stream): number {
  const { recent } = stream.frames;
  const keptMs = stream.source?.frames ? (recent.at(-1)?.decodeMs ?? 0) - (recent[0]?.decodeMs ?? 0) : 0;
  const intervalMs = Math.max(keptMs, ...stream.reportTracks().map(({ keyframeIntervalMs = 0 }) => keyframeIntervalMs));
  return Math.ceil((Math.min(intervalMs, MAX_RECENT_GOP_MS) - TARGET_SLACK_MS / 2) / 1000);
}
