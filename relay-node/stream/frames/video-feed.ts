import type { Frame, FrameReader, FrameTrack, VideoQuirk } from './frame.ts';
import type { FrameFeed } from './frame-view.ts';
import { RecentFrames } from './recent-frames.ts';

/** One of a stream's several videos, on the stream's line of time, with a last group of pictures of its own. */
export abstract class VideoFeed implements FrameFeed {
  /** How often it has lost something for good. */
  damage = 0;
  readonly #readers = new Set<FrameReader>();
  readonly #recent = new RecentFrames<Frame>();

  abstract get track(): FrameTrack;
  abstract get quirk(): VideoQuirk | undefined;

  get recent(): readonly Frame[] {
    return this.#recent.frames;
  }

  get isRead(): boolean {
    return this.#readers.size > 0;
  }

  addReader(reader: FrameReader): void {
    this.#readers.add(reader);
  }

  removeReader(reader: FrameReader): void {
    this.#readers.delete(reader);
  }

  abstract requestKeyframe(): void;

  /** What it holds is of a source that has gone. */
  forget(): void {
    this.#recent.clear();
  }

  emit(frame: Frame): void {
    this.#recent.add(frame);
    for (const reader of [...this.#readers]) if (this.#readers.has(reader)) reader(frame);
  }
}

/** A video that a source of frames has given a name. It is the same feed whether or not it is the stream's own just now. */
export class NamedVideo extends VideoFeed {
  readonly track: FrameTrack;
  quirk: VideoQuirk | undefined;
  readonly #ask: (track: FrameTrack) => void;

  constructor(track: FrameTrack, ask: (track: FrameTrack) => void) {
    super();
    this.track = track;
    this.#ask = ask;
  }

  requestKeyframe(): void {
    this.#ask(this.track);
  }
}
