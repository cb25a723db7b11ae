import { randomBytes } from 'node:crypto';
import type { EndReason } from '../../shared/reasons.ts';
import type { RecordingPlan } from '../../shared/recording/settings.ts';
import type { Frame, FrameTrack } from '../stream/frames/frame.ts';
import { MAX_FILL_MS } from '../stream/frames/unbroken-audio.ts';
import { Batcher } from './batcher.ts';
import type { Format } from './formats.ts';
import type { Shelf } from './shelf.ts';
import { Writer } from './writer.ts';

/** How long sound waits for the first picture before it is recorded alone. Some encoders go 8 s between keyframes. */
export const KEYFRAME_WAIT_MS = 10_000;
/** The first sound may come after the first picture, though it is earlier. They wait for it through so many ticks. */
const SOUND_WAIT_TICKS = 2;
/** With more waiting, it waits no longer. */
const MAX_EARLY_FRAMES = 8_192;

export interface TakeOptions {
  readonly shelf: Shelf;
  readonly path: string;
  readonly plan: RecordingPlan;
  readonly format: Format;
  /** The video first, then audio, then data. */
  readonly tracks: readonly FrameTrack[];
  /** Where its audio will start, if it carries on from another. */
  readonly audioStartMs?: number;
  /** As the app has it when the recording begins. */
  readonly klvSamplingMs?: number;
  onStarted(take: Take): void;
  onFailure(reason: EndReason): void;
}

/** One recording while it is made: frames in, files out. */
export class Take {
  readonly id = randomBytes(8).toString('hex');
  /** Something of it is on the disk. */
  hasStarted = false;
  readonly #options: TakeOptions;
  readonly #writer: Writer;
  /** What has come before a file can be begun. */
  readonly #early: Frame[] = [];
  /** The tracks of video that have had no keyframe yet, and those of audio that have had no frame. */
  readonly #awaited: Set<FrameTrack>;
  #ticksWaited = 0;
  #batcher: Batcher | undefined;
  #hasHadFrame = false;

  constructor(options: TakeOptions) {
    const { shelf, path, plan, format, klvSamplingMs } = options;
    const { labels, wrap, keepLocal } = plan;
    this.#options = options;
    this.#awaited = new Set(options.tracks.filter(({ kind }) => kind !== 'data'));
    this.#writer = new Writer({
      shelf,
      format,
      recording: shelf.begin({ id: this.id, path, format: plan.format, labels, wrap, keepLocal, klvSamplingMs }),
      template: plan.fileName,
      onStarted: () => {
        this.hasStarted = true;
        options.onStarted(this);
      },
      onFailure: options.onFailure,
    });
  }

  get fileName(): string | undefined {
    return this.#writer.fileName;
  }

  /** The stream has video, and none of it came in time. */
  get lacksVideo(): boolean {
    return this.#batcher !== undefined && this.#awaitsKeyframe;
  }

  get wantsKeyframe(): boolean {
    return this.#awaitsKeyframe ? this.#hasHadFrame : (this.#batcher?.wantsKeyframe ?? false);
  }

  get audioEndMs(): number | undefined {
    return this.#batcher?.audioEndMs;
  }

  /** Whether another take should begin with this frame. */
  endsAt(frame: Frame): boolean {
    return (this.lacksVideo && frame.setup !== undefined) || (this.#batcher?.endsAt(frame) ?? false);
  }

  add(frame: Frame): void {
    this.#hasHadFrame = true;
    if (this.#batcher) {
      this.#batcher.add(frame);
    } else if (frame.track.kind !== 'video' || frame.setup || !this.#awaitsKeyframe) {
      this.#hold(frame);
    }
  }

  tick(): void {
    if (this.#canBegin && !this.#awaitsKeyframe && ++this.#ticksWaited >= SOUND_WAIT_TICKS) this.#begin();
    this.#batcher?.tick();
  }

  /** Resolves once its files are closed. */
  finish(): Promise<void> {
    if (this.#canBegin) this.#begin();
    this.#batcher?.flush();
    return this.#writer.finish();
  }

  get #awaitsKeyframe(): boolean {
    return [...this.#awaited].some(({ kind }) => kind === 'video');
  }

  /** Data alone makes no recording. */
  get #canBegin(): boolean {
    return this.#early.some(({ track }) => track.kind !== 'data');
  }

  #hold(frame: Frame): void {
    const waitedMs = frame.decodeMs - (this.#early[0]?.decodeMs ?? frame.decodeMs);
    const isOverdue = this.#early.push(frame) >= MAX_EARLY_FRAMES || waitedMs >= KEYFRAME_WAIT_MS;
    this.#awaited.delete(frame.track);
    if (this.#awaited.size > 0 && !isOverdue) return;
    if (this.#canBegin) this.#begin();
    else this.#early.shift();
  }

  #begin(): void {
    const { plan, format, audioStartMs = Number.POSITIVE_INFINITY } = this.#options;
    const frames = this.#early.splice(0).sort((a, b) => a.decodeMs - b.decodeMs);
    const firstMs = frames[0]?.decodeMs ?? 0;
    const keyframe = frames.find(({ setup }) => setup);
    const tracks = this.#options.tracks.flatMap((track) => (track.kind === 'video' ? (keyframe ?? []) : { track }));
    this.#batcher = new Batcher({
      tracks,
      zeroMs: firstMs - audioStartMs > MAX_FILL_MS ? firstMs : Math.min(firstMs, audioStartMs),
      segmentMs: 1000 * (plan.segmentSeconds ?? format.segmentSeconds),
      wraps: plan.wrap !== undefined,
      onBatch: (batch) => this.#writer.write(batch),
    });
    for (const frame of frames) this.#batcher.add(frame);
  }
}
