import type { TrackReport } from '../../../shared/reports.ts';
import type { MediaKind } from '../../codecs/catalog.ts';
import { nowMs } from '../../net/clock.ts';
import type { Frame, FrameTrack, SourceFrame, VideoQuirk } from './frame.ts';
import { InletLane, type TrackMeasures } from './inlet-lane.ts';

/** Any more are left out, as is any video but the first, unless they all have names. */
export const MAX_TRACKS = 16;
/** How long the first frames wait for the other tracks: those that the source has announced, or that it may have. */
const SETTLE_MS = { announced: 2_000, possible: 1_000 } as const;
const MAX_SETTLING = { frames: 1_024, bytes: 16 * 1024 * 1024 } as const;
/** Frames from before a standby went on air are played this many times too fast, so that viewers are live again at once. */
const CATCH_UP_SPEED = 16;
const KIND_ORDER = ['video', 'audio', 'data'];

export interface FrameOutlet {
  /** Video first, then audio, then data. */
  setTracks(tracks: readonly FrameTrack[], askForKeyframe?: (track: FrameTrack) => void): void;
  write(frame: SourceFrame): void;
  /** Before any other frame, with the times at which they came. It refuses while someone would see them. */
  writePast(frames: readonly Frame[]): boolean;
  /** Of that video if it has a name, and otherwise of the only one. */
  noteQuirk(quirk: VideoQuirk, track?: FrameTrack): void;
  noteDamage(): void;
}

/** Where a source of whole frames enters the relay. It feeds a stream while the source is on air. */
export class FrameInlet {
  /** On air or not. */
  readonly received = { frames: 0, bytes: 0 };
  /** For a source that can ask for keyframes. It is called with one of its videos, perhaps for every frame until one comes. */
  onKeyframeWanted: ((track: FrameTrack) => void) | undefined;
  #fedAtMs: number | undefined;
  /** By id. */
  readonly #lanes = new Map<number, InletLane>();
  #tracks: readonly FrameTrack[] = [];
  #declared: readonly FrameTrack[] = [];
  #expected: number | undefined;
  #settling: { frames: SourceFrame[]; timer?: NodeJS.Timeout } | undefined = { frames: [] };
  readonly #quirks = new Set<VideoQuirk>();
  #outlet: FrameOutlet | undefined;

  /** When media last came. */
  get fedAtMs(): number | undefined {
    return this.#fedAtMs;
  }

  /** How many tracks the source says that it has. Its first frames wait a moment for all of them to be known. */
  expect(count: number): void {
    this.#expected = count;
  }

  /** For a track that may have no frame for long. It replaces any with its id. */
  addTrack(track: FrameTrack): void {
    if (this.#addLane(track)) this.#onTracksChanged();
  }

  /**
   * For a source that knows all its tracks, so that no frame waits for any. They replace those that it had, and those that are
   * the same objects run on undisturbed. Tracks with names rank in this order, and each such video shows its own quirks.
   */
  declare(tracks: readonly FrameTrack[], quirk: VideoQuirk | undefined): void {
    const isSame = tracks.length === this.#tracks.length && tracks.every((track) => this.#tracks.includes(track));
    if (quirk && !tracks.some(({ kind, name }) => kind === 'video' && name)) this.#note(quirk);
    if (!isSame) {
      for (const [id, { track }] of this.#lanes) if (!tracks.includes(track)) this.#lanes.delete(id);
      for (const track of tracks) this.#addLane(track);
      this.#declared = tracks;
      this.#onTracksChanged();
    }
    if (this.#settling) this.#settle();
  }

  /**
   * For a source on air that was running before its first frame here, with its frames from the last keyframe on. A stream
   * that nobody reads takes them as they were, for readers to start in. Otherwise video joins as a standby's does.
   */
  joinLate(past: readonly Frame[]): void {
    const videos = this.#lanesOf('video').flatMap((lane) => {
      const frames = past.filter(({ track }) => track === lane.track);
      return frames[0]?.setup ? { lane, frames } : [];
    });
    if (videos.length === 0) return;
    for (const { lane, frames } of videos) for (const frame of frames) this.#inspect(lane, frame);
    const isTaken = this.#outlet?.writePast(past);
    for (const { lane, frames } of videos) {
      if (isTaken) lane.needsKeyframe = false;
      else this.#catchUp(frames);
    }
  }

  removeTrack(id: number): void {
    if (this.#lanes.delete(id)) this.#onTracksChanged();
  }

  /** Adds its track if that is a new object. Video before the first keyframe is left out. `data` is kept as it is. */
  write(frame: SourceFrame): void {
    this.addTrack(frame.track);
    const lane = this.#lanes.get(frame.track.id);
    if (lane?.track !== frame.track || frame.data.length === 0) return;
    this.#fedAtMs = nowMs();
    this.received.frames++;
    this.received.bytes += frame.data.length;
    lane.meter.add(frame.data.length, this.#fedAtMs, frame.setup !== undefined);
    if (frame.track.kind === 'video') this.#inspect(lane, frame);
    if (this.#settling) this.#hold(frame, this.#settling);
    else this.#pass(frame);
  }

  /** Video was lost. */
  noteDamage(): void {
    this.#outlet?.noteDamage();
  }

  connect(outlet: FrameOutlet): void {
    this.#outlet = outlet;
    for (const lane of this.#lanes.values()) lane.needsKeyframe = true;
    if (this.#settling) return;
    this.#announce();
    for (const { held } of this.#lanesOf('video')) this.#catchUp(held.frames);
  }

  /** What was waiting for other tracks goes out first. */
  disconnect(): void {
    if (this.#settling?.frames.length) this.#settle();
    this.#outlet = undefined;
  }

  /** With keyframes spread out. */
  videoBps(atMs: number): number | undefined {
    return this.#lanesOf('video')[0]?.meter.steadyBps(atMs);
  }

  /** In the order of the tracks. */
  measure(kind: MediaKind, atMs: number): TrackMeasures[] {
    return this.#lanesOf(kind).map((lane) => lane.measure(atMs));
  }

  report(atMs: number): TrackReport[] {
    return this.#tracks.flatMap(({ id }) => this.#lanes.get(id)?.report(atMs) ?? []);
  }

  #addLane(track: FrameTrack): boolean {
    const known = this.#lanes.get(track.id);
    if (known?.track === track || (!known && this.#lanes.size >= MAX_TRACKS)) return false;
    const isRival = ({ track: { id, kind, name } }: InletLane): boolean =>
      id !== track.id && kind === track.kind && (name && track.name ? name === track.name : kind === 'video');
    if ([...this.#lanes.values()].some(isRival)) return false;
    // The quirks of a video without a name outlast a change of its format.
    this.#lanes.set(track.id, new InletLane(track, track.name ? new Set() : this.#quirks, known?.meter));
    return true;
  }

  #lanesOf(wanted: MediaKind): InletLane[] {
    return this.#tracks.flatMap(({ id, kind }) => (kind === wanted && this.#lanes.get(id)) || []);
  }

  #catchUp(video: readonly SourceFrame[]): void {
    const liveMs = video.at(-1)?.decodeMs ?? 0;
    const hurried = (atMs: number): number => Math.max(atMs, liveMs - (liveMs - atMs) / CATCH_UP_SPEED);
    for (const frame of video)
      this.#pass({ ...frame, decodeMs: hurried(frame.decodeMs), presentMs: hurried(frame.presentMs) });
  }

  #onTracksChanged(): void {
    const rankOf = (track: FrameTrack): number => (track.name ? this.#declared.indexOf(track) : -1);
    this.#tracks = Array.from(this.#lanes.values(), ({ track }) => track).sort(
      (a, b) => KIND_ORDER.indexOf(a.kind) - KIND_ORDER.indexOf(b.kind) || rankOf(a) - rankOf(b) || a.id - b.id,
    );
    if (!this.#settling) this.#announce();
  }

  #announce(): void {
    for (const quirk of this.#quirks) this.#outlet?.noteQuirk(quirk);
    this.#outlet?.setTracks(this.#tracks, (track) => this.onKeyframeWanted?.(track));
    for (const { track, quirks } of this.#lanesOf('video'))
      for (const quirk of quirks) this.#outlet?.noteQuirk(quirk, track);
  }

  #inspect(lane: InletLane, frame: SourceFrame): void {
    const quirk = lane.inspect(frame);
    if (quirk) this.#note(quirk, lane);
  }

  #note(quirk: VideoQuirk, lane?: InletLane): void {
    (lane?.quirks ?? this.#quirks).add(quirk);
    this.#outlet?.noteQuirk(quirk, lane?.track);
  }

  #hold(frame: SourceFrame, settling: { frames: SourceFrame[]; timer?: NodeJS.Timeout }): void {
    const hasBoth = ['video', 'audio'].every((wanted) => this.#tracks.some(({ kind }) => kind === wanted));
    const isWhole = this.#expected === undefined ? hasBoth : this.#lanes.size >= this.#expected;
    const isFull = settling.frames.push(frame) >= MAX_SETTLING.frames || this.received.bytes >= MAX_SETTLING.bytes;
    const waitMs = this.#expected === undefined ? SETTLE_MS.possible : SETTLE_MS.announced;
    if (isWhole || isFull) this.#settle();
    else settling.timer ??= setTimeout(() => this.#settle(), waitMs).unref();
  }

  #settle(): void {
    const { frames = [], timer } = this.#settling ?? {};
    clearTimeout(timer);
    this.#settling = undefined;
    this.#announce();
    for (const frame of frames) if (this.#tracks.includes(frame.track)) this.#pass(frame);
  }

  #pass(frame: SourceFrame): void {
    const isVideo = frame.track.kind === 'video';
    const lane = this.#lanes.get(frame.track.id);
    if (!lane) return;
    if (!this.#outlet) {
      if (isVideo) lane.held.add(frame);
      return;
    }
    if (frame.setup) {
      lane.needsKeyframe = false;
      lane.held.clear();
    }
    if (!isVideo || !lane.needsKeyframe) this.#outlet.write(frame);
  }
}
