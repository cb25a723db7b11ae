import { type Sound, silenceIn } from '../codecs/audio.ts';
import type { Frame } from '../stream/frames/frame.ts';

/** Silence starts no further than this before the picture. What lies between was a pause of the whole stream. */
const MAX_CATCH_UP_MS = 1_000;

/** Silence for a lane whose sound has left the stream. A player that began with sound would wait for it, and show nothing. */
export class StandInSound {
  #last: Frame | undefined;
  #silence: Sound | undefined;

  note(frame: Frame): void {
    if (frame.track !== this.#last?.track) this.#silence = undefined;
    this.#last = frame;
  }

  /** The frames that take it up to this picture. None for a codec that has no silence. */
  upTo({ decodeMs: untilMs, capturedAtMs }: Frame): Frame[] {
    const last = this.#last;
    this.#silence ??= last && silenceIn(last.track, last.data);
    if (!last || !this.#silence) return [];
    const endMs = last.decodeMs + last.durationMs;
    const frames: Frame[] = [];
    for (
      let atMs = untilMs - endMs > MAX_CATCH_UP_MS ? untilMs : endMs;
      atMs <= untilMs;
      atMs += this.#silence.durationMs
    )
      frames.push({ ...this.#silence, track: last.track, decodeMs: atMs, presentMs: atMs, capturedAtMs });
    this.#last = frames.at(-1) ?? last;
    return frames;
  }
}
