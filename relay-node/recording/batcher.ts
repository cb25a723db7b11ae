import type { Sample, TrackDescription } from '../../shared/media/track.ts';
import { MIN_CUT_INTERVAL_MS } from '../../shared/recording/reports.ts';
import { MAX_RECORDING } from '../../shared/recording/settings.ts';
import type { Frame } from '../stream/frames/frame.ts';
import { describeTrack, sampleOf } from '../stream/frames/samples.ts';
import { MAX_FILL_MS } from '../stream/frames/unbroken-audio.ts';

/** A batch that reaches any of these is written at once. */
const MAX_BATCH = { bytes: 2 * 1024 * 1024, samples: 1_024, spanMs: 20_000 } as const;
/** An upload has at most 10,000 parts. */
const MAX_SEGMENT_BYTES = 40 * 1024 ** 3;
/** A keyframe this much before the end of a segment's time is the one that was meant. */
const EARLY_MS = 60;
/** A browser makes keyframes only when it is asked, and without them nothing can be cut or sought. */
const KEYFRAME_INTERVAL_MS = 4_000;
/** Each file costs much work, so a source whose timestamps race gets longer ones. By the relay's clock. */
const MIN_SEGMENT_INTERVAL_MS = 500;
/** Only a keyframe can begin a segment, so sound that goes on this long without video goes into a new recording. */
const MAX_VIDEO_PAUSE_MS = 30_000;
/** Sound that is further behind the rest has stopped, as AC-3 may, for which there is no silence to fill in. */
const MAX_AUDIO_DELAY_MS = 10_000;
const ASSUMED_FRAME_MS = 1000 / 30;
/** Near its limits a recording ends at the next keyframe. If this much more passes without one, it ends anyway. */
const LIMIT_MARGIN = 0.005;

export interface SegmentStart {
  readonly tracks: TrackDescription[];
  /** No sample of it is earlier. */
  readonly originMs: number;
  /** Of its first sample, on the relay's clock. */
  readonly capturedAtMs: number;
}

/** What is written at once. Times count from the start of the recording. */
export interface Batch {
  readonly samples: readonly Sample[];
  readonly bytes: number;
  readonly startsCut: boolean;
  readonly startsSegment: SegmentStart | undefined;
}

interface Pending {
  readonly frame: Frame;
  readonly track: number;
  /** Of video, it is known once the next frame has come. */
  durationMs: number | undefined;
  hasWaited?: true;
}

export interface BatcherOptions {
  /** The video first, with the setup of its first keyframe. */
  readonly tracks: readonly Pick<Frame, 'track' | 'setup'>[];
  /** On the stream's line of time. Earlier frames are left out. */
  readonly zeroMs: number;
  /** 0 for one file. */
  readonly segmentMs: number;
  /** It keeps only its last segments, and so may go on for ever. */
  readonly wraps: boolean;
  onBatch(batch: Batch): void;
}

/** Cuts the frames of one recording into batches, and its batches into segments. It has no timer: call `tick`. */
export class Batcher {
  readonly #options: BatcherOptions;
  readonly #tracks: TrackDescription[];
  #frames: Pending[] = [];
  #bytes = 0;
  #next: Pick<Batch, 'startsCut' | 'startsSegment'> = { startsCut: false, startsSegment: undefined };
  #segment: { startMs: number; capturedAtMs: number; bytes: number; frames: number } | undefined;
  #totals = { segments: 0, frames: 0 };
  #cutAtMs = 0;
  #keyframeAtMs: number | undefined;
  #latestMs: number;
  #latestVideoMs: number | undefined;
  #frameIntervalMs = ASSUMED_FRAME_MS;
  /** By the place of the track. */
  readonly #audioEndsMs = new Map<number, number>();

  constructor(options: BatcherOptions) {
    this.#options = options;
    this.#tracks = options.tracks.map(describeTrack);
    this.#latestMs = options.zeroMs;
    for (const [place, { kind }] of this.#tracks.entries())
      if (kind === 'audio') this.#audioEndsMs.set(place, options.zeroMs);
  }

  /** Where the next audio frame will be. A track that has fallen far behind does not count. */
  get audioEndMs(): number | undefined {
    const endsMs = [...this.#audioEndsMs.values()].filter((endMs) => this.#latestMs - endMs < MAX_AUDIO_DELAY_MS);
    return endsMs.length > 0 ? Math.min(...endsMs) : undefined;
  }

  get wantsKeyframe(): boolean {
    if (this.#keyframeAtMs === undefined) return false;
    return (
      this.#latestMs - this.#keyframeAtMs > KEYFRAME_INTERVAL_MS || this.#isSegmentDue(this.#latestMs - 2 * EARLY_MS)
    );
  }

  /** Whether this frame should begin another recording. */
  endsAt(frame: Frame): boolean {
    const { decodeMs } = frame;
    const { kind } = frame.track;
    const hasLostVideo = kind === 'audio' && decodeMs - (this.#latestVideoMs ?? decodeMs) > MAX_VIDEO_PAUSE_MS;
    const leavesGap = decodeMs - (this.audioEndMs ?? decodeMs) > MAX_FILL_MS;
    return leavesGap || (hasLostVideo && this.#isSegmentDue(decodeMs)) || this.#isFullAt(frame);
  }

  add(frame: Frame): void {
    const { decodeMs, setup, data } = frame;
    const { kind } = frame.track;
    const track = this.#options.tracks.findIndex((candidate) => candidate.track === frame.track);
    if (track < 0 || decodeMs < this.#options.zeroMs) return;
    const previous = kind === 'video' ? this.#unfinished() : undefined;
    if (previous) previous.durationMs = this.#frameIntervalMs = decodeMs - previous.frame.decodeMs;
    if (setup) this.#tracks[track] = describeTrack(frame);

    const isFirstKeyframe = setup && this.#keyframeAtMs === undefined;
    if (!this.#segment || (this.#canStartAt(frame) && !isFirstKeyframe)) this.#cutIfDue(frame);
    if (decodeMs - (this.#frames[0]?.frame.decodeMs ?? decodeMs) > MAX_BATCH.spanMs) this.flush();
    this.#frames.push({ frame, track, durationMs: kind === 'video' ? undefined : frame.durationMs });
    if (setup) this.#keyframeAtMs = decodeMs;
    if (kind === 'video') this.#latestVideoMs = decodeMs;
    if (kind === 'audio') this.#audioEndsMs.set(track, decodeMs + frame.durationMs);
    this.#latestMs = Math.max(this.#latestMs, decodeMs);
    this.#totals.frames++;
    this.#bytes += data.length;
    if (this.#segment) {
      this.#segment.bytes += data.length;
      this.#segment.frames++;
    }
    if (this.#bytes >= MAX_BATCH.bytes || this.#frames.length >= MAX_BATCH.samples) this.tick();
  }

  /** Gives out what it has. The newest video frame stays for one more tick, to learn its duration. */
  tick(): void {
    const unfinished = this.#unfinished();
    if (!unfinished || unfinished.hasWaited) {
      this.flush();
      return;
    }
    unfinished.hasWaited = true;
    // What follows it stays too, so that the order holds.
    const staying = this.#frames.splice(this.#frames.indexOf(unfinished));
    this.flush();
    this.#frames = staying;
  }

  flush(): void {
    this.#bytes = 0;
    if (this.#frames.length === 0) return;
    const samples = this.#frames
      .splice(0)
      .map(({ frame, track, durationMs = Math.min(this.#frameIntervalMs, 1000) }) =>
        sampleOf(frame, track, durationMs, this.#options.zeroMs),
      );
    const marks = this.#next;
    this.#next = { startsCut: false, startsSegment: undefined };
    this.#options.onBatch({ samples, bytes: samples.reduce((sum, { data }) => sum + data.length, 0), ...marks });
  }

  #isFullAt(frame: Frame): boolean {
    const { wraps, zeroMs } = this.#options;
    const { segments } = this.#totals;
    const { startMs, frames } = wraps && this.#segment ? this.#segment : { ...this.#totals, startMs: zeroMs };
    const shares = [
      (this.#segment?.bytes ?? 0) / (1.2 * MAX_SEGMENT_BYTES),
      (frame.decodeMs - startMs) / (1000 * MAX_RECORDING.seconds),
      frames / MAX_RECORDING.frames,
    ];
    if (!this.#canStartAt(frame)) return Math.max(...shares) >= 1;
    const hasAllSegments = !wraps && segments >= MAX_RECORDING.segments && this.#isSegmentDue(frame.decodeMs);
    return hasAllSegments || Math.max(...shares) >= 1 - LIMIT_MARGIN;
  }

  #unfinished(): Pending | undefined {
    return this.#frames.findLast(({ durationMs }) => durationMs === undefined);
  }

  #canStartAt({ track: { kind }, setup }: Frame): boolean {
    return kind === this.#tracks[0]?.kind && (kind === 'audio' || setup !== undefined);
  }

  #isSegmentDue(atMs: number): boolean {
    const { segmentMs } = this.#options;
    if (!this.#segment || this.#segment.bytes >= MAX_SEGMENT_BYTES) return true;
    return segmentMs > 0 && atMs - this.#segment.startMs >= segmentMs - EARLY_MS;
  }

  #cutIfDue({ decodeMs, capturedAtMs }: Frame): void {
    const isTooSoon = this.#segment && Math.abs(capturedAtMs - this.#segment.capturedAtMs) < MIN_SEGMENT_INTERVAL_MS;
    const isSegmentDue = this.#isSegmentDue(decodeMs) && !isTooSoon;
    if (!isSegmentDue && decodeMs - this.#cutAtMs < MIN_CUT_INTERVAL_MS) return;
    this.flush();
    const { zeroMs } = this.#options;
    // Audio that is behind the video has yet to come, and goes into the new file.
    const earliestMs = this.#segment ? Math.min(decodeMs, ...this.#audioEndsMs.values()) : zeroMs;
    const start = { tracks: [...this.#tracks], originMs: Math.floor(earliestMs - zeroMs), capturedAtMs };
    this.#next = { startsCut: true, startsSegment: isSegmentDue ? start : undefined };
    this.#cutAtMs = decodeMs;
    if (!isSegmentDue) return;
    this.#segment = { startMs: decodeMs, capturedAtMs, bytes: 0, frames: 0 };
    this.#totals.segments++;
  }
}
