import type { TrackReport } from '../../../shared/reports.ts';
import type { VideoSetup } from '../../codecs/depacketizer.ts';
import { nowMs } from '../../net/clock.ts';
import { RateMeter } from '../rate-meter.ts';
import type { Frame, FrameTrack, SourceFrame, VideoQuirk } from './frame.ts';
import { RecentFrames } from './recent-frames.ts';

/** Any more are left out, as is any video but the first. */
export const MAX_TRACKS = 16;
/** How long the first frames wait for the other tracks: those that the source has announced, or that it may have. */
const SETTLE_MS = { announced: 2_000, possible: 1_000 } as const;
const MAX_SETTLING = { frames: 1_024, bytes: 16 * 1024 * 1024 } as const;
/** Frames from before a standby went on air are played this many times too fast, so that viewers are live again at once. */
const CATCH_UP_SPEED = 16;
const KIND_ORDER = ['video', 'audio', 'data'];

export interface FrameOutlet {
  /** Video first, then audio, then data. */
  setTracks(tracks: readonly FrameTrack[]): void;
  write(frame: SourceFrame): void;
  /** Before any other frame, with the times at which they came. It refuses while someone would see them. */
  writePast(frames: readonly Frame[]): boolean;
  noteQuirk(quirk: VideoQuirk): void;
  noteDamage(): void;
}

interface Lane {
  readonly track: FrameTrack;
  readonly meter: RateMeter;
  setup?: VideoSetup;
  presentMs?: number;
}

/** Where a source of whole frames enters the relay. It feeds a stream while the source is on air. */
export class FrameInlet {
  /** On air or not. */
  readonly received = { frames: 0, bytes: 0 };
  #fedAtMs: number | undefined;
  /** By id. */
  readonly #lanes = new Map<number, Lane>();
  #tracks: readonly FrameTrack[] = [];
  #expected: number | undefined;
  #settling: { frames: SourceFrame[]; timer?: NodeJS.Timeout } | undefined = { frames: [] };
  readonly #quirks = new Set<VideoQuirk>();
  #outlet: FrameOutlet | undefined;
  #needsKeyframe = true;
  readonly #heldVideo = new RecentFrames<SourceFrame>();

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

  /** For a source that knows all its tracks, so that no frame waits for any. They replace those that it had. */
  declare(tracks: readonly FrameTrack[], quirk: VideoQuirk | undefined): void {
    const isSame = tracks.length === this.#tracks.length && tracks.every((track) => this.#tracks.includes(track));
    if (quirk) this.#note(quirk);
    if (!isSame) {
      for (const [id, { track }] of this.#lanes) if (!tracks.includes(track)) this.#lanes.delete(id);
      for (const track of tracks) this.#addLane(track);
      this.#onTracksChanged();
    }
    if (this.#settling) this.#settle();
  }

  /**
   * For a source on air that was running before its first frame here, with its frames from the last keyframe on. A stream
   * that nobody reads takes them as they were, for readers to start in. Otherwise video joins as a standby's does.
   */
  joinLate(past: readonly Frame[]): void {
    const video = past.filter(({ track }) => track.kind === 'video');
    if (!video[0]?.setup) return;
    if (this.#outlet?.writePast(past)) this.#needsKeyframe = false;
    else this.#catchUp(video);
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
    this.#needsKeyframe = true;
    if (this.#settling) return;
    this.#announce();
    this.#catchUp(this.#heldVideo.frames);
  }

  /** What was waiting for other tracks goes out first. */
  disconnect(): void {
    if (this.#settling?.frames.length) this.#settle();
    this.#outlet = undefined;
  }

  /** With keyframes spread out. */
  videoBps(atMs: number): number | undefined {
    return [...this.#lanes.values()].find(({ track }) => track.kind === 'video')?.meter.steadyBps(atMs);
  }

  report(atMs: number): TrackReport[] {
    return this.#tracks.map(({ id, kind, codec, clockRate, channels, language }) => {
      const { meter, setup } = this.#lanes.get(id) ?? {};
      const profile = codec === 'H264' ? setup?.config.toString('hex', 1, 4) : undefined;
      const picture = setup && {
        width: setup.width,
        height: setup.height,
        profile,
        bFrames: this.#quirks.has('b-frames') || undefined,
      };
      return { kind, codec, clockRate, channels, language, ...picture, bitrate: meter?.bitrateBps(atMs) ?? 0 };
    });
  }

  #addLane(track: FrameTrack): boolean {
    const known = this.#lanes.get(track.id);
    if (known?.track === track || (!known && this.#lanes.size >= MAX_TRACKS)) return false;
    const isOtherVideo = ({ track: { id, kind } }: Lane): boolean => kind === 'video' && id !== track.id;
    if (track.kind === 'video' && [...this.#lanes.values()].some(isOtherVideo)) return false;
    this.#lanes.set(track.id, { track, meter: known?.meter ?? new RateMeter() });
    return true;
  }

  #catchUp(video: readonly SourceFrame[]): void {
    const liveMs = video.at(-1)?.decodeMs ?? 0;
    const hurried = (atMs: number): number => Math.max(atMs, liveMs - (liveMs - atMs) / CATCH_UP_SPEED);
    for (const frame of video)
      this.#pass({ ...frame, decodeMs: hurried(frame.decodeMs), presentMs: hurried(frame.presentMs) });
  }

  #onTracksChanged(): void {
    const video = this.#tracks[0];
    this.#tracks = Array.from(this.#lanes.values(), ({ track }) => track).sort(
      (a, b) => KIND_ORDER.indexOf(a.kind) - KIND_ORDER.indexOf(b.kind) || a.id - b.id,
    );
    if (this.#tracks[0] !== video) {
      this.#needsKeyframe = true;
      this.#heldVideo.clear();
    }
    if (!this.#settling) this.#announce();
  }

  #announce(): void {
    for (const quirk of this.#quirks) this.#outlet?.noteQuirk(quirk);
    this.#outlet?.setTracks(this.#tracks);
  }

  #inspect(lane: Lane, { setup, presentMs, decodeMs }: SourceFrame): void {
    lane.setup = setup ?? lane.setup;
    const backMs = (lane.presentMs ?? presentMs) - presentMs;
    lane.presentMs = presentMs;
    if (setup?.isRecoveryPoint) this.#note('recovery-points');
    // A clock that merely wobbles is no reason to transcode.
    if (backMs > 0 && !setup && lane.setup?.reorderDepth && presentMs >= decodeMs) this.#note('b-frames');
  }

  #note(quirk: VideoQuirk): void {
    this.#quirks.add(quirk);
    this.#outlet?.noteQuirk(quirk);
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
    if (!this.#outlet) {
      if (isVideo) this.#heldVideo.add(frame);
      return;
    }
    if (frame.setup) {
      this.#needsKeyframe = false;
      this.#heldVideo.clear();
    }
    if (!isVideo || !this.#needsKeyframe) this.#outlet.write(frame);
  }
}
