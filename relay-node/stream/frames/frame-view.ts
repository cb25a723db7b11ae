import type { MediaKind } from '../../codecs/catalog.ts';
import { nowMs } from '../../net/clock.ts';
import { MAX_RECENT_GOP_MS } from '../recent-gop.ts';
import type { Track } from '../track.ts';
import type { Frame, FrameReader } from './frame.ts';
import { FrameTimer } from './frame-timer.ts';
import { TrackTap } from './track-tap.ts';

const TICK_MS = 50;
/** As much as a track keeps in packets. */
const MAX_GOP_BYTES = 20 * 1024 * 1024;

/**
 * A stream as whole frames: in order, repaired where that was possible, and with audio and video on one line of time.
 * It is derived once however many read it, and only while someone does.
 */
export class FrameView {
  /** How often each track has lost something for good while it was read. */
  readonly damage: Record<MediaKind, number> = { audio: 0, video: 0 };
  readonly #readers = new Set<FrameReader>();
  #tracks: readonly Track[] = [];
  #deriving: { timer: FrameTimer; taps: TrackTap[]; ticks: NodeJS.Timeout } | undefined;
  /** From the last keyframe on, for a reader that joins others. */
  #gop: { frames: Frame[]; bytes: number } | undefined;

  /** The tracks of a new source, or none. All that is left of the last one reaches readers first. */
  follow(tracks: readonly Track[]): void {
    this.#tracks = tracks;
    this.#tap(tracks);
  }

  /** It starts at the last keyframe if that is still held, and may get frames before this returns. */
  addReader(reader: FrameReader): void {
    for (const frame of this.#gop?.frames ?? []) reader(frame);
    this.#readers.add(reader);
    if (this.#deriving) return;
    const timer = new FrameTimer((frame) => this.#emit(frame));
    this.#deriving = { timer, taps: [], ticks: setInterval(() => this.#advance(), TICK_MS) };
    this.#tap(this.#tracks);
    const tapOf = (kind: MediaKind): TrackTap | undefined =>
      this.#deriving?.taps.find(({ track }) => track.kind === kind);
    const keyframeAtMs = tapOf('video')?.recall();
    if (keyframeAtMs !== undefined) tapOf('audio')?.recall(keyframeAtMs);
  }

  /** The last reader gets what was still on its way before this returns. Not to be called from a reader. */
  removeReader(reader: FrameReader): void {
    if (this.#readers.size === 1 && this.#readers.has(reader)) {
      this.#tap([]);
      clearInterval(this.#deriving?.ticks);
      this.#deriving = undefined;
    }
    this.#readers.delete(reader);
  }

  #tap(tracks: readonly Track[]): void {
    if (!this.#deriving) return;
    const { timer, taps } = this.#deriving;
    for (const tap of taps) tap.close();
    timer.changeSource(tracks.find(({ kind }) => kind === 'audio')?.format.codec);
    this.#gop = undefined;
    this.#deriving.taps = tracks.map(
      (track) =>
        new TrackTap(track, {
          onFrame: (frame) => timer.add(frame, nowMs()),
          onBurstEnd: () => timer.advance(nowMs()),
          onDamage: () => this.damage[track.kind]++,
        }),
    );
  }

  #advance(): void {
    for (const tap of this.#deriving?.taps ?? []) tap.advance(nowMs());
    this.#deriving?.timer.advance(nowMs());
  }

  #emit(frame: Frame): void {
    if (frame.setup) this.#gop = { frames: [], bytes: 0 };
    if (this.#gop) {
      this.#gop.frames.push(frame);
      this.#gop.bytes += frame.data.length;
      const ageMs = frame.decodeMs - (this.#gop.frames[0]?.decodeMs ?? 0);
      if (this.#gop.bytes > MAX_GOP_BYTES || ageMs > MAX_RECENT_GOP_MS) this.#gop = undefined;
    }
    for (const reader of this.#readers) reader(frame);
  }
}
