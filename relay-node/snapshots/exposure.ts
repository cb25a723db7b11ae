import type { Frame } from '../stream/frames/frame.ts';
import type { FrameView } from '../stream/frames/frame-view.ts';

/** A keyframe that is no older is recent enough, and costs far less than all that follows it. */
const FRESH_KEYFRAME_MS = 1_000;
/** A little over what a stream keeps from its last keyframe. Later frames are left out. */
const MAX_BYTES = 24 * 1024 * 1024;

/** Reads a stream's video for as long as one snapshot takes, and keeps what is needed to decode its latest picture. */
export class Exposure {
  readonly #view: FrameView;
  #frames: Frame[] = [];
  #bytes = 0;

  constructor(view: FrameView) {
    this.#view = view;
    for (const frame of view.recent) this.#read(frame);
    view.addReader(this.#read);
  }

  /** From a keyframe on, or none before one has come. */
  get frames(): readonly Frame[] {
    const [first] = this.#frames;
    const ageMs = (this.#frames.at(-1)?.decodeMs ?? 0) - (first?.decodeMs ?? 0);
    return ageMs <= FRESH_KEYFRAME_MS && !first?.setup?.isRecoveryPoint ? this.#frames.slice(0, 1) : [...this.#frames];
  }

  close(): void {
    this.#view.removeReader(this.#read);
  }

  readonly #read = (frame: Frame): void => {
    const { track, setup, data } = frame;
    if (track !== this.#view.tracks[0] || track.kind !== 'video') return;
    // With intra refresh, a picture is whole only some time after a recovery point, so the earlier start is the better.
    const goesOn = this.#frames[0]?.track === track && (!setup || setup.isRecoveryPoint);
    if (!goesOn && !setup) return;
    this.#bytes = (goesOn ? this.#bytes : 0) + data.length;
    if (!goesOn) this.#frames = [frame];
    else if (this.#bytes <= MAX_BYTES) this.#frames.push(frame);
  };
}
