import type { MediaKind } from '../../codecs/catalog.ts';
import type { Frame, FrameReader } from './frame.ts';

/** A frame waits this long for the other track to catch up, and then goes ahead of it. */
const MAX_INTERLEAVE_WAIT_MS = 150;

/** Merges audio and video in order of decoding, as far as that costs only a short wait. */
export class Interleaver {
  readonly #emit: FrameReader;
  readonly #queues: Record<MediaKind, { frame: Frame; sinceMs: number }[]> = { audio: [], video: [] };

  constructor(emit: FrameReader) {
    this.#emit = emit;
  }

  add(frame: Frame, nowMs: number): void {
    this.#queues[frame.kind].push({ frame, sinceMs: nowMs });
  }

  /** With a time of infinity, it releases everything. */
  release(nowMs: number): void {
    const { audio, video } = this.#queues;
    for (;;) {
      const [sound, picture] = [audio[0], video[0]];
      const next = sound && (!picture || sound.frame.decodeMs < picture.frame.decodeMs) ? sound : picture;
      if (!next || (!(sound && picture) && nowMs - next.sinceMs < MAX_INTERLEAVE_WAIT_MS)) return;
      this.#queues[next.frame.kind].shift();
      this.#emit(next.frame);
    }
  }
}
