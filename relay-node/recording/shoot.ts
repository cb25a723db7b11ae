import { describeCodecs } from '../../shared/media/track.ts';
import { nowMs } from '../net/clock.ts';
import type { Selection } from '../stream/conversion/selection.ts';
import type { Frame, FrameTrack } from '../stream/frames/frame.ts';
import { MAX_FILL_MS } from '../stream/frames/unbroken-audio.ts';
import type { Stream } from '../stream/stream.ts';
import { inputsOf, isWantedBy } from './intake.ts';
import { Take, type TakeOptions } from './take.ts';

/** How often frames go to the disk. A frame waits for two of these at most, and that is what a crash can lose. */
const WRITE_INTERVAL_MS = 300;
/**
 * The sound of a publisher that sends nothing for this long will resume after a gap that no recording can span, so this
 * one is closed now. Video alone carries on, since its next frame may need those before.
 */
export const MAX_PAUSE_MS = MAX_FILL_MS + 5_000;
/** Sound may come this far behind the picture that it goes with. */
const MAX_SKEW_MS = 1_000;

export interface ShootOptions extends Omit<TakeOptions, 'audioStartMs' | 'klvSamplingMs' | 'path' | 'tracks'> {
  readonly stream: Stream;
  /** It is closed with the shoot. */
  readonly selection: Selection;
  onBegun(take: Take): void;
  /** It has had its last frame, and is to be finished. */
  onOver(take: Take): void;
}

/** Reads a stream's frames under one plan, into one take after another. */
export class Shoot {
  readonly #options: ShootOptions;
  readonly #timer = setInterval(() => this.#tick(), WRITE_INTERVAL_MS);
  readonly #videoDamageAtStart: number;
  readonly #tracks: readonly FrameTrack[];
  /** No sound or data from before it is recorded. */
  readonly #sinceMs: number;
  #take: Take;
  #fedAtMs: number | undefined;

  constructor(options: ShootOptions) {
    const { selection, plan } = options;
    const { frames } = selection.source;
    const { video } = selection;
    this.#options = options;
    this.#videoDamageAtStart = frames.damage.video;
    this.#tracks = selection.tracks.filter((track) => isWantedBy(plan, track));
    // Video that is new, or that a transcoder has yet to make, has no past to go with that of the sound.
    const hasPast = !video || video.feed.recent[0]?.track === video.track;
    const liveMs = hasPast ? undefined : frames.recent.at(-1)?.decodeMs;
    this.#sinceMs = (liveMs ?? Number.NEGATIVE_INFINITY) - MAX_SKEW_MS;
    this.#take = this.#begin(undefined);
    selection.read(this.#read, hasPast ? 'last-keyframe' : 'now');
  }

  get take(): Take {
    return this.#take;
  }

  /** What is amiss with a recording that runs. */
  get caveat(): string | undefined {
    const { selection, plan } = this.#options;
    const { damage, tracks } = selection.source.frames;
    const gaps = damage.video - this.#videoDamageAtStart;
    if (this.#take.lacksVideo)
      return 'No video keyframe has come, so only sound is recorded. One will begin a new recording.';
    if (gaps > 0) return `Video was lost for good ${gaps === 1 ? 'once' : `${gaps} times`}, up to the next keyframe.`;
    const inputs = inputsOf(tracks, plan);
    const leftOut = inputsOf(tracks, { ...plan, format: 'ts' }).filter((track) => !inputs.includes(track));
    const formats = leftOut.every(({ kind }) => kind === 'data') ? 'formats ts and hls' : 'format ts';
    return leftOut.length > 0 ? `Only the ${formats} would also keep: ${describeCodecs(leftOut)}.` : undefined;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#options.selection.close();
    this.#options.onOver(this.#take);
  }

  readonly #read = (frame: Frame): void => {
    if (!this.#tracks.includes(frame.track) || (frame.track.kind !== 'video' && frame.decodeMs < this.#sinceMs)) return;
    if (this.#take.endsAt(frame)) this.#replaceTake(this.#take.audioEndMs);
    this.#fedAtMs = nowMs();
    this.#take.add(frame);
  };

  #tick(): void {
    this.#take.tick();
    // Of the source, so that the keyframes of its renditions stay aligned.
    if (this.#take.wantsKeyframe) this.#options.selection.source.frames.requestKeyframe();
    if (this.#take.audioEndMs === undefined || nowMs() - (this.#fedAtMs ?? nowMs()) < MAX_PAUSE_MS) return;
    this.#fedAtMs = undefined;
    this.#replaceTake(undefined);
  }

  #replaceTake(audioStartMs: number | undefined): void {
    this.#options.onOver(this.#take);
    this.#take = this.#begin(audioStartMs);
  }

  #begin(audioStartMs: number | undefined): Take {
    const { stream, onBegun } = this.#options;
    const { klvSamplingMs } = stream.policy;
    const take = new Take({ ...this.#options, path: stream.path, tracks: this.#tracks, audioStartMs, klvSamplingMs });
    onBegun(take);
    return take;
  }
}
