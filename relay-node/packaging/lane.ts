import { randomBytes } from 'node:crypto';
import type { EndReason } from '../../shared/reasons.ts';
import { nowMs } from '../net/clock.ts';
import type { Timing } from '../protocols/segments.ts';
import type { Wants } from '../stream/conversion/needs.ts';
import type { Frame } from '../stream/frames/frame.ts';
import { Playback } from '../stream/playback/playback.ts';
import type { Stream } from '../stream/stream.ts';
import { Cadence } from './cadence.ts';
import type { Epochs } from './epochs.ts';
import type { Packing } from './packing.ts';
import { Segmenter } from './segmenter.ts';
import { StandInSound } from './stand-in-sound.ts';
import { type Holdings, SegmentWindow } from './window.ts';

export interface LaneRecipe {
  readonly kind: 'video' | 'audio' | 'subtitles';
  readonly wants: Wants;
  readonly packing: Packing;
}

/** What the lanes of one stream have in common. */
export interface LaneContext {
  readonly stream: Stream;
  readonly timing: Timing;
  readonly segmentSeconds: number;
  readonly epochs: Epochs;
  readonly zeroMs: number;
  readonly holdings: Holdings;
  /** The oldest lane of video, while the stream has any. */
  picture(): Lane | undefined;
  /** For each frame that any lane has taken. */
  onFrame(frame: Frame): void;
}

/** One track of a stream in segments, or for MPEG-TS two. It is made once, for any number of viewers of HLS and DASH. */
export class Lane {
  /** Unique in its stream. */
  readonly name: string;
  /** In the URLs of its segments. No other lane ever has it, so a cache may keep them for good. */
  readonly key = randomBytes(9).toString('base64url');
  readonly recipe: LaneRecipe;
  readonly timing: Timing;
  readonly window: SegmentWindow;
  /** It rises whenever the window changes. */
  revision = 0;
  closedFor: EndReason | undefined;
  /** While the stream has other tracks, and not this one. */
  absentSinceMs: number | undefined;
  readonly #playback: Playback;
  readonly #segmenter: Segmenter;
  readonly #standIn = new StandInSound();
  readonly #watchers = new Set<() => void>();

  /** Throws a `Refusal` if the stream cannot be given as it is wanted. */
  constructor(name: string, recipe: LaneRecipe, context: LaneContext) {
    const { stream, timing, segmentSeconds, holdings, picture } = context;
    this.name = name;
    this.recipe = recipe;
    this.timing = timing;
    const settings = (): Stream['policy']['http'] => stream.policy.http;
    this.window = new SegmentWindow({ timing, holdings, settings, onChange: () => this.#announce() });
    const cadence = new Cadence(
      timing,
      segmentSeconds,
      (untilMs) => picture()?.window.find(({ startMs }) => startMs <= untilMs)?.startMs,
    );
    this.#segmenter = new Segmenter({
      ...context,
      packing: recipe.packing,
      cadence,
      window: this.window,
      startedAtMs: nowMs(),
      awaitsPicture: () => picture() !== undefined,
    });
    this.#playback = new Playback(
      { ...recipe.wants, startsFresh: true },
      {
        onTracks: (tracks) => {
          this.absentSinceMs = undefined;
          this.#segmenter.setTracks(tracks);
        },
        onAbsent: () => {
          this.absentSinceMs ??= nowMs();
          if (recipe.kind !== 'audio') this.pause();
        },
        onFrame: (frame) => {
          this.#segmenter.add(frame);
          if (recipe.kind === 'audio') this.#standIn.note(frame);
          context.onFrame(frame);
          if (frame.track.kind === 'video' && cadence.wantsKeyframe(!stream.source?.frames))
            this.#playback.requestKeyframe();
        },
      },
      (reason) => this.close(reason),
    );
    this.#playback.follow(stream);
  }

  /** It is of video that the stream has. */
  get hasPicture(): boolean {
    return this.recipe.kind === 'video' && this.absentSinceMs === undefined;
  }

  /** Calls back when the window has changed, or the lane has closed. Returns the function that stops this. */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** Sound that is absent becomes silence. */
  keepUpWith(picture: Frame): void {
    if (this.absentSinceMs === undefined || this.closedFor) return;
    for (const frame of this.#standIn.upTo(picture)) this.#segmenter.add(frame);
  }

  /** Nothing will come for now. What comes after that begins another epoch. */
  pause(): void {
    this.#segmenter.flush();
  }

  close(reason: EndReason): void {
    this.closedFor ??= reason;
    this.#playback.close();
    this.window.close();
    this.#announce();
  }

  #announce(): void {
    this.revision++;
    for (const watcher of this.#watchers) watcher();
  }
}
