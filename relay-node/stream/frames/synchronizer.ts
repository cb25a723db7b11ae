// Puts audio and video on one line of time. Audio leads, since it cannot be stretched without being heard: its frames
// keep their spacing, and video is moved towards where the clocks say that it belongs, a little with each frame.
import { type FrameCodec, HAVE_B_FRAMES, type MediaKind } from '../../codecs/catalog.ts';
import type { TrackClock } from '../timeline.ts';
import { VideoHistory } from './video-history.ts';

/** Errors under this are the noise of the estimates. Once a correction has begun, it goes all the way. */
const TOLERANCE_MS = 10;
/** How much faster or slower video may run while it is corrected. */
const FAST_SLEW = 0.1;
/** Arrival times also move with congestion, so once they have settled they are trusted only for the drift of clocks. */
const SLOW_SLEW = 0.002;
const SETTLING_MS = 4_000;
/** Browsers report on audio about every five seconds. */
const REPORT_LIFETIME_MS = 20_000;
/** Some senders' reports are off by a frame or so, each in its own way, so a new one counts for this much. */
const REPORT_WEIGHT = 0.25;
/** Two estimates of one clock that differ by more cannot both be right. */
const MAX_DISAGREEMENT_MS = 3_000;
/** An error too large for congestion to explain, and one too large to slew away, if it lasts. */
const LARGE_ERROR_MS = 500;
const STEP = { errorMs: 1_000, afterMs: 5_000 } as const;
/** Timestamps that go further back than B-frames do, or leap ahead of the time that has passed, have been reset. */
const JUMP = { backMs: 1_000, leapMs: 200, aheadMs: 3_000, creditMs: 30_000 } as const;
/** Audio that is further behind the video has stopped, and silence stands in for it. */
export const MAX_AUDIO_LAG_MS = 3_000;

export interface Stamp {
  readonly kind: MediaKind;
  readonly codec: FrameCodec;
  readonly clock: TrackClock;
  /** The track's timestamp, in milliseconds. */
  readonly mediaMs: number;
  /** About when it came. */
  readonly atMs: number;
}

/** One run of one track. */
interface Lane {
  readonly clock: TrackClock;
  readonly beganAtMs: number;
  /** From its timestamps to the common line. */
  offsetMs: number;
  /** The highest so far, and when that came. */
  mediaMs: number;
  atMs: number;
  /** How far its timestamps have run ahead of the relay's clock. */
  aheadMs: number;
}

export class Synchronizer {
  #lanes: Partial<Record<MediaKind, Lane>> = {};
  readonly #history = new VideoHistory();
  /** How far the line is ahead of the relay's clock. It carries over to the next source. */
  #leadMs: number;
  /** What reports have shown of the skew that arrival times do not: how much longer one encoder takes. */
  #biasMs = 0;
  #reported: { skewMs: number; atMs: number } | undefined;
  #slew = 0;
  #largeSinceMs: number | undefined;

  constructor(leadMs = 0) {
    this.#leadMs = leadMs;
  }

  /** The frames that follow are from another source. */
  reset(): void {
    this.#lanes = {};
    this.#history.clear();
    this.#biasMs = this.#slew = 0;
  }

  /** The time at which the frame is presented. */
  place(stamp: Stamp): number {
    const { kind, clock, mediaMs, atMs } = stamp;
    const known = this.#lanes[kind];
    const lane = known?.clock === clock ? known : this.#begin(stamp);
    const advanceMs = absorbJump(lane, stamp);
    const { audio, video } = this.#lanes;
    if (audio && video && kind === 'video') this.#steer(video, audio, advanceMs);
    if (audio && video && kind === 'audio' && lineOf(video) - lineOf(audio) > MAX_AUDIO_LAG_MS) {
      audio.offsetMs += lineOf(video) - lineOf(audio);
    }
    if (advanceMs >= 0) this.#leadMs = lineOf(lane) - atMs;
    if (kind === 'video') this.#history.note(lane, captureOf(stamp));
    return mediaMs + lane.offsetMs;
  }

  /**
   * From the timestamps of another encoding of the same video to the line, such that one instant has one time in both. Nothing
   * until the video has begun.
   */
  offsetBeside(stamp: Stamp): number | undefined {
    const { clock, mediaMs } = stamp;
    const atMs = captureOf(stamp);
    const video = this.#history.at(atMs);
    if (!video) return undefined;
    const byArrivalMs = (clock.epochByArrivalMs ?? 0) - (video.clock.epochByArrivalMs ?? 0);
    const byReportMs =
      (clock.epochByReport?.epochMs ?? Number.NaN) - (video.clock.epochByReport?.epochMs ?? Number.NaN);
    const offsetMs = video.offsetMs + (Math.abs(byReportMs - byArrivalMs) < LARGE_ERROR_MS ? byReportMs : byArrivalMs);
    // When the timestamps jump, one of the two clocks shows it before the other.
    const roughMs = atMs + this.#leadMs - mediaMs;
    return Math.abs(offsetMs - roughMs) < MAX_DISAGREEMENT_MS ? offsetMs : roughMs;
  }

  #begin({ kind, clock, mediaMs, atMs }: Stamp): Lane {
    const lane = { clock, beganAtMs: atMs, offsetMs: atMs + this.#leadMs - mediaMs, mediaMs, atMs, aheadMs: 0 };
    this.#lanes[kind] = lane;
    this.#reported = undefined;
    const { audio, video } = this.#lanes;
    if (audio && video) {
      const { skewMs } = this.#measure(video, audio, atMs);
      lane.offsetMs = kind === 'video' ? audio.offsetMs + skewMs : video.offsetMs - skewMs;
    }
    return lane;
  }

  #steer(video: Lane, audio: Lane, advanceMs: number): void {
    const { atMs } = video;
    const { skewMs, isReported } = this.#measure(video, audio, atMs);
    const errorMs = audio.offsetMs + skewMs - video.offsetMs;
    const sizeMs = Math.abs(errorMs);
    this.#largeSinceMs = sizeMs > STEP.errorMs ? (this.#largeSinceMs ?? atMs) : undefined;
    if (this.#largeSinceMs !== undefined) {
      // Whichever track is behind steps forward, which leaves a pause and loses nothing.
      if (atMs - this.#largeSinceMs > STEP.afterMs) (errorMs > 0 ? video : audio).offsetMs += sizeMs;
      return;
    }
    const isSettling = atMs - Math.max(video.beganAtMs, audio.beganAtMs) < SETTLING_MS;
    const allowed = isReported || isSettling || sizeMs > LARGE_ERROR_MS ? FAST_SLEW : SLOW_SLEW;
    if (sizeMs > TOLERANCE_MS) this.#slew = Math.max(this.#slew, allowed);
    const stepMs = Math.min(sizeMs, this.#slew * Math.max(0, advanceMs));
    video.offsetMs += Math.sign(errorMs) * stepMs;
    if (stepMs === sizeMs) this.#slew = 0;
  }

  /** How much later the video's zero was captured than the audio's. Reports count only while both tracks have them. */
  #measure(video: Lane, audio: Lane, atMs: number): { skewMs: number; isReported: boolean } {
    const byArrivalMs = (video.clock.epochByArrivalMs ?? 0) - (audio.clock.epochByArrivalMs ?? 0);
    const biasMs = (this.#reportedSkew(video, audio, atMs) ?? Number.POSITIVE_INFINITY) - byArrivalMs;
    const isReported = Math.abs(biasMs) < MAX_DISAGREEMENT_MS;
    if (isReported) this.#biasMs = biasMs;
    return { skewMs: byArrivalMs + this.#biasMs, isReported };
  }

  #reportedSkew(video: Lane, audio: Lane, nowMs: number): number | undefined {
    const [ofVideo, ofAudio] = [video.clock.epochByReport, audio.clock.epochByReport];
    if (!ofVideo || !ofAudio || nowMs - Math.min(ofVideo.atMs, ofAudio.atMs) > REPORT_LIFETIME_MS) return undefined;
    const latest = { skewMs: ofVideo.epochMs - ofAudio.epochMs, atMs: Math.max(ofVideo.atMs, ofAudio.atMs) };
    const known = this.#reported;
    if (latest.atMs === known?.atMs) return known.skewMs;
    if (known && Math.abs(latest.skewMs - known.skewMs) < LARGE_ERROR_MS) {
      latest.skewMs = known.skewMs + REPORT_WEIGHT * (latest.skewMs - known.skewMs);
    }
    this.#reported = latest;
    return latest.skewMs;
  }
}

/** Its arrival, less any delay that it alone had. */
export function captureOf({ clock: { epochByArrivalMs }, mediaMs, atMs }: Stamp): number {
  const estimateMs = mediaMs + (epochByArrivalMs ?? Number.NaN);
  return atMs - estimateMs < MAX_AUDIO_LAG_MS ? Math.min(atMs, estimateMs) : atMs;
}

function lineOf({ mediaMs, offsetMs }: Lane): number {
  return mediaMs + offsetMs;
}

/** Brings the lane up to this frame, and returns how far it moved. After a jump, it runs on by the time that passed. */
function absorbJump(lane: Lane, { codec, mediaMs, atMs }: Stamp): number {
  const advanceMs = mediaMs - lane.mediaMs;
  if (advanceMs < 0 && advanceMs > -JUMP.backMs && HAVE_B_FRAMES.includes(codec)) return advanceMs;
  const elapsedMs = Math.max(0, atMs - lane.atMs);
  // A clock that is merely fast gains far less than a hundredth.
  const forgivenMs = Math.min(Math.max(0, lane.aheadMs), elapsedMs / 100);
  const aheadMs = Math.max(-JUMP.creditMs, lane.aheadMs - forgivenMs + advanceMs - elapsedMs);
  const hasJumped = advanceMs < 0 || (advanceMs > JUMP.leapMs && aheadMs > JUMP.aheadMs);
  if (hasJumped) lane.offsetMs += elapsedMs - advanceMs;
  else lane.aheadMs = aheadMs;
  lane.mediaMs = mediaMs;
  lane.atMs = atMs;
  return hasJumped ? elapsedMs : advanceMs;
}
