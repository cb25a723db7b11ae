import type { TrackReport } from '../../../shared/reports.ts';
import type { VideoSetup } from '../../codecs/depacketizer.ts';
import { RateMeter } from '../rate-meter.ts';
import type { FrameTrack, SourceFrame, VideoQuirk } from './frame.ts';
import { FrameRateMeter } from './frame-rate-meter.ts';
import { RecentFrames } from './recent-frames.ts';

export interface TrackMeasures {
  readonly name?: string;
  readonly width?: number;
  readonly height?: number;
  readonly frameRate?: number;
  /** With keyframes spread out. */
  readonly bitrateBps: number;
}

/** One track of a source of frames, and what its frames have shown. */
export class InletLane {
  readonly track: FrameTrack;
  readonly quirks: Set<VideoQuirk>;
  readonly meter: RateMeter;
  /** Of video, while the source is not on air. */
  readonly held = new RecentFrames<SourceFrame>();
  needsKeyframe = true;
  readonly #frameRate = new FrameRateMeter();
  #setup: VideoSetup | undefined;
  #keyframe: { atMs: number; intervalMs: number | undefined } | undefined;
  #presentMs: number | undefined;

  /** `quirks` and `meter` may be those of the lane that it replaces. */
  constructor(track: FrameTrack, quirks: Set<VideoQuirk>, meter = new RateMeter()) {
    this.track = track;
    this.quirks = quirks;
    this.meter = meter;
  }

  /** For each frame of video. Returns the quirk that it shows, if any. */
  inspect({ setup, presentMs, decodeMs }: SourceFrame): VideoQuirk | undefined {
    const backMs = (this.#presentMs ?? presentMs) - presentMs;
    this.#presentMs = presentMs;
    this.#frameRate.add(decodeMs);
    // A clock that merely wobbles is no reason to transcode.
    if (!setup) return backMs > 0 && this.#setup?.reorderDepth && presentMs >= decodeMs ? 'b-frames' : undefined;
    const intervalMs = this.#keyframe && Math.max(0, Math.round(decodeMs - this.#keyframe.atMs));
    this.#setup = setup;
    this.#keyframe = { atMs: decodeMs, intervalMs };
    return setup.isRecoveryPoint ? 'recovery-points' : undefined;
  }

  measure(atMs: number): TrackMeasures {
    const { width, height } = this.#setup ?? {};
    const { frameRate } = this.#frameRate;
    return { name: this.track.name, width, height, frameRate, bitrateBps: this.meter.steadyBps(atMs) };
  }

  report(atMs: number): TrackReport {
    const { name, kind, codec, clockRate, channels, language } = this.track;
    const setup = this.#setup;
    const picture = setup && {
      width: setup.width,
      height: setup.height,
      profile: codec === 'H264' ? setup.config.toString('hex', 1, 4) : undefined,
      keyframeIntervalMs: this.#keyframe?.intervalMs,
      bFrames: this.quirks.has('b-frames') || undefined,
    };
    return { kind, name, codec, clockRate, channels, language, ...picture, bitrate: this.meter.bitrateBps(atMs) };
  }
}
