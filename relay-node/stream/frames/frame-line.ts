import { MAX_RECENT_GOP_MS } from '../recent-gop.ts';
import type { FrameReader, FrameTrack, SourceFrame } from './frame.ts';
import { MAX_AUDIO_LAG_MS } from './synchronizer.ts';
import { UnbrokenAudio } from './unbroken-audio.ts';

/** A clock that goes further back, or leaps ahead of the time that has passed, has been reset. */
const JUMP = { backMs: 500, leapMs: 200, aheadMs: 3_000 } as const;
/** How far behind the others a new track may start, and still be on their clock. */
const MAX_SKEW_MS = 5_000;
/** A track with a name may join at the last keyframe of the stream that it is taken from. */
const MAX_NAMED_SKEW_MS = MAX_SKEW_MS + MAX_RECENT_GOP_MS;
/** Between the frames on either side of a jump. */
const MIN_PAUSE_MS = 20;
/** WebM and FLV count in milliseconds, and no two frames may share a time. */
const MIN_STEP_MS = 1;
/** A decoder holds sixteen pictures at most. */
const MAX_COMPOSITION_OFFSET_MS = 16_000;
/** About half a second. */
const AUDIO_PATIENCE_FRAMES = 25;

type LaneKey = number | string;

/** Puts the frames of one source after another on a stream's line of time, and closes up the jumps in their clocks. */
export class FrameLine {
  readonly #emit: FrameReader;
  /** These three are by `laneOf`. */
  readonly #lanes = new Map<LaneKey, { offsetMs: number; atMs: number }>();
  readonly #audio = new Map<LaneKey, { track: FrameTrack; unbroken: UnbrokenAudio }>();
  readonly #lastMs = new Map<LaneKey, number>();
  /** That of the track which last jumped. The others reach the same splice soon after. */
  #offsetMs: number | undefined;
  /** The furthest that the line has come, and when it was last moved. */
  #end: { atMs: number; nowMs: number } | undefined;
  /** How far ahead of the relay's clock the line may be, without any leap. */
  #leadMs = 0;
  #startMs = 0;

  constructor(emit: FrameReader) {
    this.#emit = emit;
  }

  /** The frames that follow are from another source, and come after `afterMs`. */
  restart(afterMs: number, nowMs: number): void {
    this.#lanes.clear();
    this.#offsetMs = undefined;
    this.#end = { atMs: Math.max(afterMs, nowMs), nowMs };
  }

  setTracks(tracks: readonly FrameTrack[]): void {
    for (const [id, { track }] of this.#audio) {
      // Sound that follows other sound of the same source does not start late.
      if (!tracks.includes(track) && this.#audio.delete(id)) this.#startMs = Number.NEGATIVE_INFINITY;
    }
    const present = new Set(tracks.map(laneOf));
    const hasLeft = (key: LaneKey): boolean => typeof key === 'string' && !present.has(key);
    for (const key of this.#lanes.keys()) if (hasLeft(key)) this.#lanes.delete(key);
    // One that soon returns may start before where it left off.
    const forgottenMs = (this.#end?.atMs ?? 0) - MAX_NAMED_SKEW_MS;
    for (const [key, atMs] of this.#lastMs) if (hasLeft(key) && atMs < forgottenMs) this.#lastMs.delete(key);
  }

  /** `track` is the stream's own for the frame's. */
  add(track: FrameTrack, frame: SourceFrame, nowMs: number): void {
    const stampedMs = track.kind === 'data' ? this.#follow(frame, nowMs) : this.#place(track, frame, nowMs);
    if (track.kind === 'audio') {
      this.#audioOf(track, frame, stampedMs).add(track, frame, stampedMs, nowMs);
      return;
    }
    const stepMs = track.kind === 'video' ? MIN_STEP_MS : 0;
    const decodeMs = Math.max(stampedMs, (this.#lastMs.get(laneOf(track)) ?? 0) + stepMs);
    const offsetMs = Math.min(frame.presentMs - frame.decodeMs, MAX_COMPOSITION_OFFSET_MS);
    const presentMs = Math.max(decodeMs, stampedMs + offsetMs);
    this.#lastMs.set(laneOf(track), decodeMs);
    this.#emit({
      track,
      data: frame.data,
      setup: frame.setup,
      decodeMs,
      presentMs,
      durationMs: 0,
      capturedAtMs: nowMs,
    });
    if (track.kind !== 'video') return;
    for (const audio of this.#audio.values()) {
      audio.unbroken.fill(audio.track, decodeMs - MAX_AUDIO_LAG_MS, nowMs - MAX_AUDIO_LAG_MS);
    }
  }

  #place(track: FrameTrack, { decodeMs }: SourceFrame, nowMs: number): number {
    const end = this.#end ?? { atMs: nowMs, nowMs };
    const lane = this.#lanes.get(laneOf(track));
    const earliestMs = lane ? lane.atMs - JUMP.backMs : end.atMs - (track.name ? MAX_NAMED_SKEW_MS : MAX_SKEW_MS);
    const latestMs = Math.max(end.atMs + JUMP.leapMs, nowMs + this.#leadMs + JUMP.aheadMs);
    const fits = (offsetMs = Number.NaN): boolean =>
      decodeMs + offsetMs >= earliestMs && decodeMs + offsetMs <= latestMs;
    const offsetMs = [lane?.offsetMs, this.#offsetMs].find(fits) ?? this.#jump(decodeMs, end, nowMs);
    const atMs = decodeMs + offsetMs;
    // A clock that is merely fast gains far less than a hundredth.
    this.#leadMs += Math.max(0, Math.min(atMs - nowMs - this.#leadMs, (nowMs - end.nowMs) / 100));
    this.#lanes.set(laneOf(track), { offsetMs, atMs });
    this.#end = { atMs: Math.max(end.atMs, atMs), nowMs };
    return atMs;
  }

  /** The line runs on by the time that has passed. */
  #jump(decodeMs: number, end: { atMs: number; nowMs: number }, nowMs: number): number {
    const atMs = end.atMs + Math.max(MIN_PAUSE_MS, nowMs - end.nowMs);
    if (this.#offsetMs === undefined) [this.#startMs, this.#leadMs] = [atMs, atMs - nowMs];
    this.#offsetMs = atMs - decodeMs;
    return this.#offsetMs;
  }

  /** Data moves no clock, since some encoders stamp it from one of its own. */
  #follow({ decodeMs }: SourceFrame, nowMs: number): number {
    const endMs = this.#end?.atMs ?? nowMs;
    const atMs = decodeMs + (this.#offsetMs ?? Number.NaN);
    return Math.abs(atMs - endMs) < MAX_SKEW_MS ? atMs : endMs;
  }

  /** Sound that starts a little after the picture has silence before it, in whole frames, so that it keeps its time. */
  #audioOf(track: FrameTrack, { durationMs }: SourceFrame, stampedMs: number): UnbrokenAudio {
    const known = this.#audio.get(laneOf(track));
    if (known) return known.unbroken;
    const unbroken = new UnbrokenAudio(this.#emit, AUDIO_PATIENCE_FRAMES);
    const lateMs = stampedMs - this.#startMs;
    if (lateMs > MIN_STEP_MS && lateMs < MAX_SKEW_MS && durationMs > 0) {
      unbroken.startBy(stampedMs - durationMs * Math.ceil(lateMs / durationMs));
      unbroken.fill(track, stampedMs, this.#end?.nowMs ?? stampedMs);
    }
    this.#audio.set(laneOf(track), { track, unbroken });
    return unbroken;
  }
}

function laneOf({ id, kind, name }: FrameTrack): LaneKey {
  return name === undefined ? id : `${kind} ${name}`;
}
