import type { MediaKind, TrackKind } from '../../codecs/catalog.ts';
import { nowMs } from '../../net/clock.ts';
import type { Track } from '../track.ts';
import { type Frame, type FrameReader, type FrameTrack, trackOfCodec, type VideoQuirk } from './frame.ts';
import type { FrameOutlet } from './frame-inlet.ts';
import { FrameLine } from './frame-line.ts';
import { ownTracksFor } from './own-tracks.ts';
import { PacketFramer } from './packet-framer.ts';
import { RecentFrames } from './recent-frames.ts';
import { RecentSound } from './recent-sound.ts';
import type { Stamp } from './synchronizer.ts';
import { NamedVideo, type VideoFeed } from './video-feed.ts';

/** Whole frames, of one track or several. */
export interface FrameFeed {
  /** What a reader needs that starts in the past. */
  readonly recent: readonly Frame[];
  /** It gets what comes from now on. */
  addReader(reader: FrameReader): void;
  removeReader(reader: FrameReader): void;
  requestKeyframe(): void;
}

/** Tracks that go together, with one video at most, and where their frames are. */
export interface FrameSet {
  /** Video first, then audio, then data. */
  readonly tracks: readonly FrameTrack[];
  readonly quirk: VideoQuirk | undefined;
  readonly damage: Readonly<Record<MediaKind, number>>;
  /** Those of the feed that has its video. */
  readonly recent: readonly Frame[];
  feedOf(kind: TrackKind): FrameFeed;
  /** What a reader of this set needs of that feed, to start in the past. */
  recentOf(feed: FrameFeed): readonly Frame[];
  requestKeyframe(): void;
}

/**
 * A stream as whole frames, on one line of time that runs on from each source to the next. From a source of packets they
 * are derived once however many read them, and only while someone does.
 */
export class FrameView implements FrameFeed, FrameSet {
  /** How often each kind has lost something for good while it was read. */
  readonly damage: Record<MediaKind, number> = { audio: 0, video: 0 };
  readonly #onChange: () => void;
  readonly #readers = new Set<FrameReader>();
  readonly #recent = new RecentFrames<Frame>();
  readonly #sound = new RecentSound();
  readonly #line = new FrameLine((frame) => this.#emit(frame));
  #named = new Map<FrameTrack, NamedVideo>();
  #askSource: ((track: FrameTrack) => void) | undefined;
  #tracks: readonly FrameTrack[] = [];
  /** The last that there were. A source with the same keeps their objects, and its readers notice nothing. */
  #lastTracks: readonly FrameTrack[] = [];
  #packetTracks: readonly Track[] = [];
  #framer: PacketFramer | undefined;
  #quirk: VideoQuirk | undefined;
  #latestMs = 0;

  /** `onChange` is for what a source of frames changes while it is on air. */
  constructor(onChange: () => void = () => {}) {
    this.#onChange = onChange;
  }

  /** Video first, then audio, then data. Empty until a source's are known. */
  get tracks(): readonly FrameTrack[] {
    return this.#tracks;
  }

  /** Those that have names, in the source's order. The first is also the one among `tracks`. */
  get videos(): readonly VideoFeed[] {
    return this.#tracks.length > 0 && this.#packetTracks.length === 0 ? [...this.#named.values()] : [];
  }

  /** The furthest that the line has come. */
  get latestMs(): number {
    return this.#latestMs;
  }

  /** The first that the video has shown. */
  get quirk(): VideoQuirk | undefined {
    return this.#packetTracks.some((track) => track.reorders) ? 'b-frames' : (this.videos[0]?.quirk ?? this.#quirk);
  }

  /** From the last keyframe on. For a source of packets, the first reader is given those instead. */
  get recent(): readonly Frame[] {
    return this.#recent.frames;
  }

  /** Sound and data, as far as they are still held. */
  soundSince(fromMs: number): Frame[] {
    return this.#sound.since(fromMs);
  }

  feedOf(): FrameFeed {
    return this;
  }

  recentOf(feed: FrameFeed): readonly Frame[] {
    return feed.recent;
  }

  /** As `Synchronizer.offsetBeside`, while frames are being derived. */
  offsetBeside(stamp: Stamp): number | undefined {
    return this.#framer?.offsetBeside(stamp);
  }

  /** The tracks of a new source of packets, or none. All that is left of the last one reaches readers first. */
  follow(tracks: readonly Track[]): void {
    this.#framer?.follow(tracks);
    this.#packetTracks = tracks;
    this.#tracks = tracks.map(({ format }) => trackOfCodec(format.codec)).sort((a, b) => a.id - b.id);
    this.#quirk = this.#askSource = undefined;
    this.#forget();
    if (!this.#framer && this.#readers.size > 0) this.#derive();
  }

  /** For a new source of frames. */
  openOutlet(): FrameOutlet {
    this.follow([]);
    this.#stopDeriving();
    this.#line.restart(this.#latestMs, nowMs());
    let own = new Map<FrameTrack, FrameTrack>();
    return {
      setTracks: (tracks, askForKeyframe) => {
        own = ownTracksFor(tracks, this.#lastTracks);
        this.#askSource = (wanted) => {
          for (const [given, track] of own) if (track === wanted) askForKeyframe?.(given);
        };
        this.#setTracks([...own.values()]);
      },
      write: (frame) => {
        const track = own.get(frame.track);
        if (track) this.#line.add(track, frame, nowMs());
      },
      writePast: (frames) => {
        if (this.#readers.size > 0 || this.videos.some(({ isRead }) => isRead)) return false;
        this.#line.restart(this.#latestMs, frames[0]?.capturedAtMs ?? nowMs());
        for (const frame of frames) {
          const track = own.get(frame.track);
          if (track) this.#line.add(track, frame, frame.capturedAtMs);
        }
        return true;
      },
      noteQuirk: (quirk, track) => {
        const named = track && this.#named.get(own.get(track) ?? track);
        if (named ? named.quirk : this.#quirk || track?.name) return;
        if (named) named.quirk = quirk;
        else this.#quirk = quirk;
        this.#onChange();
      },
      noteDamage: () => void this.damage.video++,
    };
  }

  addReader(reader: FrameReader): void {
    this.#readers.add(reader);
    if (!this.#framer) this.#derive()?.recall();
  }

  /** The last reader gets what was still on its way before this returns. */
  removeReader(reader: FrameReader): void {
    if (this.#readers.size === 1 && this.#readers.has(reader)) this.#stopDeriving();
    this.#readers.delete(reader);
  }

  /** Of the stream's own video. Few sources of frames can be asked. */
  requestKeyframe(): void {
    for (const track of this.#packetTracks) track.requestKeyframe(nowMs());
    if (this.#tracks[0]?.kind === 'video') this.#askSource?.(this.#tracks[0]);
  }

  #setTracks(all: readonly FrameTrack[]): void {
    const [left] = this.#tracks;
    const feedOf = (track: FrameTrack): NamedVideo =>
      this.#named.get(track) ?? new NamedVideo(track, (wanted) => this.#askSource?.(wanted));
    this.#named = new Map(
      all.filter(({ kind, name }) => kind === 'video' && name).map((track) => [track, feedOf(track)]),
    );
    this.#lastTracks = all;
    this.#tracks = all.filter(({ kind }, place) => kind !== 'video' || place === 0);
    this.#line.setTracks(all);
    const [first] = this.#named.values();
    if (first?.track !== left && (first || left?.name)) this.#recallOf(first);
    this.#onChange();
  }

  /** Another video has become the stream's own, or none is left. */
  #recallOf(video: VideoFeed | undefined): void {
    const pictures = video?.recent ?? [];
    const past = [...pictures, ...this.#sound.since(pictures[0]?.decodeMs ?? Number.POSITIVE_INFINITY)];
    this.#recent.clear();
    for (const frame of past.sort((a, b) => a.decodeMs - b.decodeMs)) this.#recent.add(frame);
  }

  #forget(): void {
    this.#recent.clear();
    this.#sound.clear();
    for (const video of this.#named.values()) video.forget();
  }

  #derive(): PacketFramer | undefined {
    if (this.#packetTracks.length === 0) return undefined;
    this.#framer = new PacketFramer({
      leadMs: Math.max(0, this.#latestMs - nowMs()),
      onFrame: (frame) => this.#emit(frame),
      onDamage: (kind) => this.damage[kind]++,
    });
    this.#framer.follow(this.#packetTracks);
    return this.#framer;
  }

  #stopDeriving(): void {
    const framer = this.#framer;
    if (!framer) return;
    this.#framer = undefined;
    framer.close();
    this.#forget();
  }

  #emit(frame: Frame): void {
    this.#latestMs = Math.max(this.#latestMs, frame.presentMs);
    const named = this.#named.get(frame.track);
    named?.emit(frame);
    if (named && frame.track !== this.#tracks[0]) return;
    if (frame.track.kind !== 'video') this.#sound.add(frame);
    this.#recent.add(frame);
    // A reader that joins meanwhile has had this frame among the recent ones.
    for (const reader of [...this.#readers]) if (this.#readers.has(reader)) reader(frame);
  }
}
