import type { EndReason } from '../../../shared/reasons.ts';
import { nowMs } from '../../net/clock.ts';
import type { Wants } from '../conversion/needs.ts';
import { Selection } from '../conversion/selection.ts';
import type { Frame, FrameTrack } from '../frames/frame.ts';
import { byReadiness, choicesOf, requirePlayable, takeFirst, wantsFor } from '../playlists/choices.ts';
import { watchEntries } from '../playlists/entry-watch.ts';
import { selectVariants } from '../playlists/variant-source.ts';
import type { Stream } from '../stream.ts';
import { Follower } from './follower.ts';

/** How long sound waits for the first picture before it goes alone. Some encoders go 10 s between keyframes. */
const KEYFRAME_WAIT_MS = 12_000;
/** How much of the past a reader that starts fresh may still get. */
const FRESH_MS = 700;
/** Between the last frame of one stream and the first of the next. */
const MOVE_PAUSE_MS = 40;

interface AwaitedKeyframe {
  /** One that is no later will not do. */
  readonly afterMs: number;
  sinceMs?: number;
}

/** Neither may throw. */
export interface PlaybackListener {
  /** Before any frame of them, and again whenever they change. Video is first, then audio, then data. */
  onTracks(tracks: readonly FrameTrack[]): void;
  onFrame(frame: Frame): void;
  /** The stream has tracks, and none of the variants that are wanted. `onTracks` ends that. */
  onAbsent?(): void;
}

/**
 * A stream's frames for one player, in its codecs. It starts at the last keyframe, which may be seconds back, so many may
 * come at once. Each new video track starts at a keyframe, and other tracks wait for that. Times never go back.
 */
export class Playback extends Follower {
  readonly #wants: Wants;
  readonly #listener: PlaybackListener;
  readonly #freshAtMs = nowMs() - FRESH_MS;
  #selection: Selection | undefined;
  #hasPlayed = false;
  #awaitedKeyframe: AwaitedKeyframe | undefined;
  #startMs = 0;
  #endMs = 0;
  /** When the last picture is decoded, on the line of the present stream. */
  #pictureMs = 0;
  /** Another stream has another line of time. Unknown until its first frame. */
  #shiftMs: number | undefined = 0;

  constructor(wants: Wants, listener: PlaybackListener, onFailure: (reason: EndReason) => void) {
    super(onFailure);
    this.#wants = wants;
    this.#listener = listener;
  }

  /** Starts again from a keyframe, with `onTracks`. For the last one, times do go back. Throws as `follow` does. */
  restart(keyframe: 'last' | 'next'): void {
    const { stream } = this;
    if (!stream?.frames.tracks.length) return;
    this.#hasPlayed = keyframe === 'next';
    this.#switchTo(this.#select(stream), true);
  }

  /** Of the video that it reads, if that can be asked. */
  requestKeyframe(): void {
    this.#selection?.video?.feed.requestKeyframe();
  }

  override close(): void {
    super.close();
    this.#switchTo(undefined, false);
  }

  protected override watch(stream: Stream, onChange: () => void): () => void {
    return this.#playlist === undefined ? stream.watchTracks(onChange) : watchEntries(stream, this.#playlist, onChange);
  }

  protected choose(stream: Stream, isNewStream: boolean): void {
    if (this.#playlist !== undefined) requirePlayable(stream, this.#wants, isNewStream);
    const hasTracks = stream.frames.tracks.length > 0;
    const next = hasTracks ? this.#select(stream) : undefined;
    if (!isNewStream && (!hasTracks || (next && this.#selection?.equals(next)))) {
      next?.close();
      return;
    }
    const [from, to] = [this.#selection?.video, next?.video];
    const isSameVideo = !isNewStream && from?.track === to?.track && from?.feed === to?.feed;
    // Pictures that wait for a sound that has left are needed by those that follow.
    if (isSameVideo) this.#selection?.flush();
    if (isNewStream && this.#hasPlayed) this.#shiftMs = undefined;
    if (this.stream) this.#switchTo(next, !isSameVideo);
    else next?.close();
    if (hasTracks && !next) this.#listener.onAbsent?.();
  }

  /** One that names none has the stream's own tracks, whatever the default playlist is. */
  get #playlist(): string | undefined {
    return this.#wants.variants ? undefined : this.#wants.playlist;
  }

  #select(stream: Stream): Selection | undefined {
    const wants = this.#wants;
    const choices = this.#playlist === undefined ? undefined : choicesOf(stream, wants);
    if (choices) return takeFirst(byReadiness(choices), (choice) => selectVariants(stream, wantsFor(choice, wants)));
    return wants.variants ? selectVariants(stream, wants) : new Selection(stream, wants);
  }

  #switchTo(selection: Selection | undefined, needsKeyframe: boolean): void {
    const left = this.#selection;
    this.#selection = selection;
    if (selection) {
      // A layer that nobody was reading begins with its past.
      const isChange = this.#playlist !== undefined && this.#hasPlayed && this.#shiftMs !== undefined;
      if (needsKeyframe)
        this.#awaitedKeyframe = selection.video && { afterMs: isChange ? this.#pictureMs : Number.NEGATIVE_INFINITY };
      this.#listener.onTracks(selection.tracks);
    }
    if (selection && selection === this.#selection) {
      const from = this.#hasPlayed ? 'now' : 'last-keyframe';
      selection.read((frame) => void (selection === this.#selection && this.#pass(frame)), from);
    }
    // Last, so that what both need runs on.
    left?.close();
  }

  #pass(frame: Frame): void {
    const { setup, decodeMs, presentMs } = frame;
    if (!this.#hasPlayed && this.#isStale(frame)) return;
    if (this.#awaitedKeyframe && !this.#letsThrough(frame, this.#awaitedKeyframe)) return;
    if (decodeMs < this.#startMs && !setup) return;
    this.#hasPlayed = true;
    if (frame.track.kind === 'video') this.#pictureMs = decodeMs;
    const shiftMs = this.#shiftMs ?? Math.max(0, this.#endMs + MOVE_PAUSE_MS - decodeMs);
    this.#shiftMs = shiftMs;
    this.#endMs = Math.max(this.#endMs, presentMs + shiftMs);
    this.#listener.onFrame(
      shiftMs === 0 ? frame : { ...frame, decodeMs: decodeMs + shiftMs, presentMs: presentMs + shiftMs },
    );
  }

  /** A browser's last keyframe may be as old as its session. An encoder with an interval of its own cannot be hurried. */
  #isStale({ capturedAtMs }: Frame): boolean {
    const { stream } = this;
    if (!this.#wants.startsFresh || !stream || stream.source?.frames || capturedAtMs >= this.#freshAtMs) return false;
    return stream.reportTracks().every(({ keyframeIntervalMs }) => keyframeIntervalMs === undefined);
  }

  #letsThrough({ track, setup, decodeMs }: Frame, awaited: AwaitedKeyframe): boolean {
    if (setup && decodeMs > awaited.afterMs) {
      this.#awaitedKeyframe = undefined;
      this.#startMs = decodeMs;
      return true;
    }
    this.requestKeyframe();
    awaited.sinceMs ??= decodeMs;
    return track.kind !== 'video' && decodeMs - awaited.sinceMs > KEYFRAME_WAIT_MS;
  }
}
