import type { MediaKind } from '../../codecs/catalog.ts';
import { nowMs } from '../../net/clock.ts';
import type { Track } from '../track.ts';
import type { FrameReader } from './frame.ts';
import { FrameTimer } from './frame-timer.ts';
import type { Stamp } from './synchronizer.ts';
import { TrackTap } from './track-tap.ts';

const TICK_MS = 50;

export interface PacketFramerOptions {
  /** How far ahead of the relay's clock the line starts. */
  readonly leadMs: number;
  readonly onFrame: FrameReader;
  onDamage(kind: MediaKind): void;
}

/** Makes frames of tracks of RTP: in order, repaired where that was possible, and on one line of time. */
export class PacketFramer {
  readonly #options: PacketFramerOptions;
  readonly #timer: FrameTimer;
  readonly #ticks = setInterval(() => this.#advance(), TICK_MS);
  #taps: TrackTap[] = [];

  constructor(options: PacketFramerOptions) {
    this.#options = options;
    this.#timer = new FrameTimer(options.onFrame, options.leadMs);
  }

  /** The tracks of a new source, or none. All that is left of the last one comes out first. */
  follow(tracks: readonly Track[]): void {
    for (const tap of this.#taps) tap.close();
    this.#timer.changeSource(tracks.map(({ format }) => format.codec));
    this.#taps = tracks.map(
      (track) =>
        new TrackTap(track, {
          onFrame: (frame) => this.#timer.add(frame, nowMs()),
          onBurstEnd: () => this.#timer.advance(nowMs()),
          onDamage: () => this.#options.onDamage(track.kind),
        }),
    );
  }

  /** Starts at the last keyframe, if the track still holds it. */
  recall(): void {
    const tapOf = (kind: MediaKind): TrackTap | undefined => this.#taps.find(({ track }) => track.kind === kind);
    const keyframeAtMs = tapOf('video')?.recall();
    if (keyframeAtMs !== undefined) tapOf('audio')?.recall(keyframeAtMs);
  }

  /** As `Synchronizer.offsetBeside`. */
  offsetBeside(stamp: Stamp): number | undefined {
    return this.#timer.offsetBeside(stamp);
  }

  close(): void {
    this.follow([]);
    clearInterval(this.#ticks);
  }

  #advance(): void {
    for (const tap of this.#taps) tap.advance(nowMs());
    this.#timer.advance(nowMs());
  }
}
