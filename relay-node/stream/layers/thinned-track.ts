import { shiftCounters } from '../../codecs/picture-numbering.ts';
import { nowMs } from '../../net/clock.ts';
import { EMPTY } from '../../protocols/bytes.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { Track } from '../track.ts';
import { TrackCopier } from './track-copier.ts';

/** A repair comes within this many frames, or not at all. */
const REMEMBERED_FRAMES = 128;

/** By the track that they are made of, and their highest layer. */
const shared = new WeakMap<Track, Map<number, ThinnedTrack>>();

/** Video without its higher temporal layers. It is made once however many view it, and only while someone does. */
export class ThinnedTrack {
  readonly track: Track;
  readonly #whole: Track;
  readonly #maxLayer: number;
  readonly #copier: TrackCopier;
  /** The timestamps of the latest frames that were left out, in order, and how many were before those. */
  readonly #dropped = { timestamps: [] as number[], earlier: 0 };
  #keptTimestamp: number | undefined;
  #holders = 0;

  /** Each call is matched by one of `release`. */
  static hold(whole: Track, maxLayer: number): ThinnedTrack {
    const all = shared.get(whole) ?? new Map<number, ThinnedTrack>();
    const held = all.get(maxLayer) ?? new ThinnedTrack(whole, maxLayer);
    shared.set(whole, all.set(maxLayer, held));
    held.#holders++;
    held.#copier.review();
    return held;
  }

  private constructor(whole: Track, maxLayer: number) {
    this.track = new Track(whole.format, nowMs());
    this.#whole = whole;
    this.#maxLayer = maxLayer;
    this.#copier = new TrackCopier(whole, this.track, (packet) => this.#sift(packet));
    this.#copier.startLate();
  }

  release(): void {
    if (--this.#holders > 0) return;
    shared.get(this.#whole)?.delete(this.#maxLayer);
    this.#copier.close();
    this.track.close();
  }

  #sift(packet: TrackPacket): TrackPacket {
    const { temporalLayer, timestamp, counters, payload } = packet;
    // A packet of no layer, such as H.264's SEI, is not needed. But it may be the one that ends a frame that was kept.
    const isKept = temporalLayer === undefined ? timestamp === this.#keptTimestamp : temporalLayer <= this.#maxLayer;
    if (!isKept) {
      if (temporalLayer !== undefined) this.#noteDropped(timestamp);
      return { ...packet, payload: EMPTY };
    }
    this.#keptTimestamp = timestamp;
    // VP8's picture ids must have no gaps. VP9's must keep them, since they give a picture's place in its group.
    if (!counters || this.#whole.codec !== 'VP8') return packet;
    const { timestamps, earlier } = this.#dropped;
    const droppedBefore = earlier + 1 + timestamps.findLastIndex((dropped) => dropped < timestamp);
    return { ...packet, payload: shiftCounters(payload, counters, { pictureId: -droppedBefore }) };
  }

  #noteDropped(timestamp: number): void {
    const { timestamps } = this.#dropped;
    if (timestamp <= (timestamps.at(-1) ?? Number.NEGATIVE_INFINITY)) return;
    if (timestamps.push(timestamp) <= REMEMBERED_FRAMES) return;
    timestamps.shift();
    this.#dropped.earlier++;
  }
}
