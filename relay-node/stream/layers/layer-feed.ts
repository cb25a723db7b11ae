import { nowMs } from '../../net/clock.ts';
import type { Track } from '../track.ts';
import type { Layer } from './simulcast.ts';
import { TrackCopier } from './track-copier.ts';

/** A track that has lost its layer waits this long for a keyframe of the next, and then goes back to the last one. */
const PATIENCE_MS = 400;

/** Feeds one track from one layer after another, changing at keyframes. */
export class LayerFeed {
  readonly preferred: string | undefined;
  readonly #track: Track;
  readonly #onClosed: () => void;
  #present: { layer: Layer; copier: TrackCopier } | undefined;
  #next: { layer: Layer; sinceMs: number; cancel: () => void } | undefined;

  constructor(track: Track, preferred: string | undefined, onClosed: () => void) {
    this.#track = track;
    this.preferred = preferred;
    this.#onClosed = onClosed;
  }

  get layer(): Layer | undefined {
    return this.#present?.layer;
  }

  /** To be called regularly, with the layer that it should have. */
  follow(layer: Layer | undefined): void {
    if (layer !== this.#next?.layer) this.#stopWaiting();
    if (!layer || layer === this.layer) return;
    const waitedMs = nowMs() - (this.#next?.sinceMs ?? nowMs());
    if (!this.layer || (!this.layer.isActive && waitedMs > PATIENCE_MS)) {
      this.#switchTo(layer).startLate();
    } else if (!this.#next) {
      const cancel = layer.track.awaitKeyframe(({ begun }) => this.#switchTo(layer).startWith(begun));
      this.#next = { layer, sinceMs: nowMs(), cancel };
    }
  }

  close(): void {
    this.#stopWaiting();
    this.#present?.copier.close();
    this.#onClosed();
  }

  #switchTo(layer: Layer): TrackCopier {
    this.#stopWaiting();
    this.#present?.copier.close();
    this.#present = { layer, copier: new TrackCopier(layer.track, this.#track) };
    return this.#present.copier;
  }

  #stopWaiting(): void {
    this.#next?.cancel();
    this.#next = undefined;
  }
}
