import type { Frame } from '../frames/frame.ts';

/** A few seconds, which is as far as data may lag behind its picture. */
const KEPT_FRAMES = 512;
/** Times are rounded on their way through a transcoder. */
const TOLERANCE_MS = 1;
/** Data that is further than this from any picture belongs to none. */
const MAX_DISTANCE_MS = 1_000;

/** Where the latest pictures are among the packets that were made of them, so that data can be tied to one. */
export class FramePlaces {
  /** Newest first. */
  readonly #places: { presentMs: number; index: number }[] = [];
  #decodeMs = Number.NEGATIVE_INFINITY;

  /** `index` is that of one of its packets. */
  note({ presentMs, decodeMs }: Pick<Frame, 'presentMs' | 'decodeMs'>, index: number): void {
    if (this.#places.unshift({ presentMs, index }) > KEPT_FRAMES) this.#places.pop();
    this.#decodeMs = decodeMs;
  }

  /** Of the picture that is shown nearest to this time. Nothing while a nearer one may still come, or if none is near. */
  indexAt(presentMs: number): number | undefined {
    if (this.#decodeMs < presentMs - TOLERANCE_MS) return undefined;
    let nearest: { distanceMs: number; index?: number } = { distanceMs: MAX_DISTANCE_MS };
    for (const place of this.#places) {
      const distanceMs = Math.abs(place.presentMs - presentMs);
      if (distanceMs < nearest.distanceMs) nearest = { distanceMs, index: place.index };
      if (distanceMs <= TOLERANCE_MS) break;
    }
    return nearest.index;
  }
}
