import type { Frame } from '../stream/frames/frame.ts';

/** Under the time after which a stream fills sound with silence, or takes a new track's clock for another. */
const MAX_AGE_MS = 2_000;
/** For a source that sends faster than it plays. */
const MAX_FRAMES = 512;
const CATCH_UP_SPEED = 16;

/** The frames of one track that cannot be written yet. The oldest go first, and video always begins at a keyframe. */
export class Backlog {
  #frames: Frame[] = [];
  #needsKeyframe = true;

  get isEmpty(): boolean {
    return this.#frames.length === 0;
  }

  /** Returns false for a picture that cannot be decoded, since those before it are gone. */
  admits({ track, setup }: Frame): boolean {
    if (setup || track.kind !== 'video') this.#needsKeyframe = false;
    return !this.#needsKeyframe;
  }

  add(frame: Frame, nowMs: number): void {
    const frames = this.#frames;
    const excess = frames.push(frame) - MAX_FRAMES;
    const start = frames.findIndex(
      ({ track, setup, capturedAtMs }, place) =>
        place >= excess && nowMs - capturedAtMs <= MAX_AGE_MS && (!!setup || track.kind !== 'video'),
    );
    if (start < 0) this.clear();
    else frames.splice(0, start);
  }

  /** All later than `afterMs`. Earlier sound is dropped. Earlier pictures are needed by the rest, and are hurried past. */
  take(afterMs: number): Frame[] {
    const frames = this.#frames.splice(0);
    const [first] = frames;
    if (first?.track.kind !== 'video') return frames.filter(({ decodeMs }) => decodeMs > afterMs);
    const hurried = (atMs: number): number => Math.max(atMs, afterMs + 1 + (atMs - first.decodeMs) / CATCH_UP_SPEED);
    return frames.map((frame) => ({
      ...frame,
      decodeMs: hurried(frame.decodeMs),
      presentMs: hurried(frame.presentMs),
    }));
  }

  clear(): void {
    this.#frames = [];
    this.#needsKeyframe = true;
  }
}
