import { nowMs } from '../net/clock.ts';
import { MAX_MESSAGE_BYTES } from '../protocols/cascade/framing.ts';
import { MAX_WAITING_BYTES } from '../protocols/cascade/sender.ts';
import type { Frame, FrameReader, FrameTrack } from '../stream/frames/frame.ts';
import type { FrameView } from '../stream/frames/frame-view.ts';
import type { VideoFeed } from '../stream/frames/video-feed.ts';
import { FIRST_VIDEO_ID } from './description.ts';
import { frameMessage, noteMessage } from './messages.ts';

/** Of the pictures of all videos. One that does not fit starts at its next keyframe. */
const MAX_PAST_BYTES = 0.6 * MAX_WAITING_BYTES;

/** Makes messages of a source of frames, with all its videos. */
export class FrameTap {
  readonly #frames: FrameView;
  readonly #send: (message: readonly Buffer[]) => void;
  #videos: readonly VideoFeed[] = [];
  /** The one that goes as track 0, which is all that a child of an earlier release knows. It changes only at a keyframe. */
  #own: FrameTrack | undefined;
  #damage: number;

  constructor(frames: FrameView, send: (message: readonly Buffer[]) => void) {
    this.#frames = frames;
    this.#send = send;
    this.#damage = frames.damage.video;
    frames.addReader(this.#readRest);
    this.review();
  }

  /** For when the tracks may have changed. The child must be told of that before the next frame. */
  review(): void {
    for (const video of this.#videos) video.removeReader(this.#read);
    this.#videos = this.#frames.videos;
    for (const video of this.#videos) video.addReader(this.#read);
    if (this.#own !== this.#frames.tracks[0]) this.#own = undefined;
  }

  /** Each video from its last keyframe, and the sound that goes with them. */
  sendPast(): void {
    const past = this.#videos.length > 0 ? this.#pastOfAll() : this.#frames.recent;
    for (const frame of past) this.#sendFrame(frame, nowMs() - frame.capturedAtMs);
  }

  close(): void {
    this.#frames.removeReader(this.#readRest);
    for (const video of this.#videos) video.removeReader(this.#read);
  }

  readonly #read: FrameReader = (frame) => this.#sendFrame(frame, 0);

  readonly #readRest: FrameReader = (frame) => {
    if (frame.track !== this.#videos[0]?.track) this.#read(frame);
  };

  #pastOfAll(): Frame[] {
    let leftBytes = MAX_PAST_BYTES;
    const groups = this.#videos.flatMap(({ recent }) => {
      const bytes = recent.reduce((sum, { data }) => sum + data.length, 0);
      if (bytes > leftBytes) return [];
      leftBytes -= bytes;
      return [recent];
    });
    const fromMs = Math.min(...groups.flatMap(([first]) => first?.decodeMs ?? []));
    return [...groups.flat(), ...this.#frames.soundSince(fromMs)].sort((a, b) => a.decodeMs - b.decodeMs);
  }

  #sendFrame(frame: Frame, ageMs: number): void {
    const place = this.#videos.findIndex(({ track }) => track === frame.track);
    if (place === 0 && frame.setup) this.#own = frame.track;
    const track = place < 0 || frame.track === this.#own ? frame.track.id : FIRST_VIDEO_ID + place;
    const message = frameMessage({ track, ageMs, frame });
    const fits = message.reduce((sum, part) => sum + part.length, 0) <= MAX_MESSAGE_BYTES;
    const { video: damage } = this.#frames.damage;
    if (!fits || damage !== this.#damage) this.#send(noteMessage({ is: 'damage' }));
    this.#damage = damage;
    if (fits) this.#send(message);
  }
}
