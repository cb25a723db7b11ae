import { nowMs } from '../../net/clock.ts';
import { DecodeOrder } from '../frames/decode-order.ts';
import { type FrameReader, type FrameTrack, trackOfCodec, type VideoQuirk } from '../frames/frame.ts';
import type { StampedFrame } from '../frames/frame-timer.ts';
import { captureOf } from '../frames/synchronizer.ts';
import { TrackTap } from '../frames/track-tap.ts';
import { VideoFeed } from '../frames/video-feed.ts';
import type { Stream } from '../stream.ts';
import type { TrackClock } from '../timeline.ts';
import { Track } from '../track.ts';
import type { LayerFeed } from './layer-feed.ts';
import type { Simulcast } from './simulcast.ts';

const TICK_MS = 50;
/** Twice as fast as the stream's own video is ever moved, so that a layer keeps up with it. */
const SLEW = 0.2;
/** An error that is larger is a jump of the clock, and is made up at once. */
const STEP_MS = 500;
/** Frames that wait for the stream's own video to begin. With more, it starts again at a keyframe. */
const MAX_HELD_FRAMES = 1_024;

interface Run {
  readonly simulcast: Simulcast;
  readonly video: Track;
  readonly feed: LayerFeed;
  readonly tap: TrackTap;
}

/**
 * One layer of simulcast as frames, made once however many read it, and only while someone does. Each gets the time that the
 * stream's own video has for the same instant. While the layer is paused, the nearest stands in.
 */
export class LayerFrames extends VideoFeed {
  readonly #stream: Stream;
  readonly #id: string;
  readonly #decodeOrder = new DecodeOrder();
  #track: FrameTrack;
  #stopReading: (() => void) | undefined;
  #run: Run | undefined;
  #held: StampedFrame[] = [];
  #needsKeyframe = false;
  #last: { clock: TrackClock; mediaMs: number; offsetMs: number } | undefined;

  constructor(stream: Stream, id: string, track: FrameTrack) {
    super();
    this.#stream = stream;
    this.#id = id;
    this.#track = track;
  }

  /** All layers have the codec of the stream's own video, so this is the same object as that. */
  get track(): FrameTrack {
    const video = this.#stream.trackOf('video');
    if (video) this.#track = trackOfCodec(video.codec);
    return this.#track;
  }

  get quirk(): VideoQuirk | undefined {
    return this.#stream.frames.quirk;
  }

  override addReader(reader: FrameReader): void {
    super.addReader(reader);
    if (this.#stopReading) return;
    const stream = this.#stream;
    const unwatch = stream.watchTracks(() => this.#follow());
    const ticks = setInterval(() => {
      this.#run?.tap.advance(nowMs());
      this.#release();
    }, TICK_MS);
    this.#stopReading = () => {
      unwatch();
      clearInterval(ticks);
      this.#run?.feed.close();
      stream.frames.removeReader(this.#release);
    };
    // The stream has a line of time only while it is read.
    stream.frames.addReader(this.#release);
    this.#follow();
  }

  override removeReader(reader: FrameReader): void {
    super.removeReader(reader);
    if (this.isRead) return;
    const stopReading = this.#stopReading;
    this.#stopReading = undefined;
    stopReading?.();
  }

  requestKeyframe(): void {
    this.#run?.video.requestKeyframe(nowMs());
  }

  #follow(): void {
    const { simulcast } = this.#stream;
    const layer = simulcast?.layers.find(({ id }) => id === this.#id);
    if (!simulcast || !layer || simulcast === this.#run?.simulcast) return;
    const video = new Track(layer.track.format, nowMs());
    const feed = simulcast.feed(video, layer.id, () => this.#endRun());
    const tap = new TrackTap(video, {
      onFrame: (frame) => this.#hold(frame),
      onBurstEnd: this.#release,
      onDamage: () => this.damage++,
    });
    this.#run = { simulcast, video, feed, tap };
    // What is found goes out a moment later, so that no reader is called while it is being added.
    tap.recall();
  }

  #endRun(): void {
    const run = this.#run;
    this.#run = undefined;
    run?.tap.close();
    run?.video.close();
    this.#release();
    this.#held = [];
    this.#decodeOrder.reset();
    this.forget();
  }

  #hold(frame: StampedFrame): void {
    if (this.#held.length >= MAX_HELD_FRAMES) [this.#held, this.#needsKeyframe] = [[], true];
    if (frame.setup) this.#needsKeyframe = false;
    if (this.#needsKeyframe) this.requestKeyframe();
    else this.#held.push(frame);
  }

  readonly #release = (): void => {
    for (let [frame] = this.#held; frame; [frame] = this.#held) {
      const offsetMs = this.#stream.frames.offsetBeside(frame);
      if (offsetMs === undefined) return;
      this.#held.shift();
      const { codec, data, setup } = frame;
      const stampedMs = frame.mediaMs + this.#steer(frame, offsetMs);
      const decodeMs = this.#decodeOrder.next(stampedMs, setup?.reorderDepth);
      const times = { decodeMs, presentMs: Math.max(decodeMs, stampedMs), capturedAtMs: captureOf(frame) };
      this.emit({ track: trackOfCodec(codec), data, setup, durationMs: 0, ...times });
    }
  };

  /** Estimates of clocks move in steps, which are spread out so that frames keep their spacing. */
  #steer({ clock, mediaMs }: StampedFrame, targetMs: number): number {
    const last = this.#last?.clock === clock ? this.#last : { mediaMs, offsetMs: targetMs };
    const errorMs = targetMs - last.offsetMs;
    const mostMs = Math.abs(errorMs) > STEP_MS ? Number.POSITIVE_INFINITY : SLEW * Math.max(0, mediaMs - last.mediaMs);
    const offsetMs = last.offsetMs + Math.sign(errorMs) * Math.min(Math.abs(errorMs), mostMs);
    this.#last = { clock, mediaMs, offsetMs };
    return offsetMs;
  }
}
