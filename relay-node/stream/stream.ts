import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { Item } from '../../shared/files.ts';
import type { Playlists } from '../../shared/playlists.ts';
import type { Policy } from '../../shared/policy.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { RecordingPlan } from '../../shared/recording/settings.ts';
import { nameTaken, viewerLimit } from '../../shared/refusal.ts';
import type { Rendition } from '../../shared/renditions.ts';
import type { TrackReport } from '../../shared/reports.ts';
import type { StreamSettings } from '../../shared/stream-settings.ts';
import { nowMs } from '../net/clock.ts';
import { Conversions } from './conversion/conversions.ts';
import type { Transcoder } from './conversion/transcoder.ts';
import type { FrameInlet } from './frames/frame-inlet.ts';
import { FrameView } from './frames/frame-view.ts';
import type { Inlet } from './inlet.ts';
import type { Simulcast } from './layers/simulcast.ts';
import type { StreamCopy, StreamHop } from './neighbours.ts';
import type { StreamSource } from './source.ts';
import { Succession } from './succession.ts';
import type { Track } from './track.ts';
import { type SourceTracks, TrackSet } from './track-set.ts';

/** How often a stream looks at its clocks while it has a standby, and while it lacks a source. */
const WATCH_INTERVALS_MS = { standby: 50, vacant: 500 };
/** Packets times readers that catching up with a standby may cost: about a second of a core. */
const CATCH_UP_BUDGET = 400_000;
/** Readers wait at least this long for a fallback, whose files have to be opened. */
const FALLBACK_START_MS = 5_000;

export interface StreamReader {
  /** Must lead to `Stream.removeReader`. */
  close(reason: EndReason): void;
}

export interface StreamOwner {
  readonly transcoder?: Transcoder;
  readonly log?: Logger;
  /** Its source, its tracks or its settings may have changed. A new source has not written anything yet. */
  onReview(stream: Stream): void;
  /** The last of the sources and the readers has gone. */
  onUnused(): void;
}

/** A name with tracks, at most one source on air, others that stand by, and readers. It knows no protocol. */
export class Stream {
  readonly path: string;
  /** That of its app. The edge may replace it at any time. */
  policy: Policy;
  /** How it is to be recorded: by the first of these whose schedule is open. */
  plans: readonly RecordingPlan[] = [];
  /** Where it is pushed to while it has a source. */
  forwards: NonNullable<StreamSettings['forwards']> = [];
  /** The app's renditions of video, among which viewers may choose. */
  renditions: readonly Rendition[] = [];
  /** Those of sound, which only playlists and channels name. */
  audioRenditions: readonly Rendition[] = [];
  playlists: Playlists = {};
  /** It is pulled while it has readers and no source. */
  hasOrigin = false;
  /** What is played to its readers while no publisher is connected. */
  fallback: Item[] | null = null;
  /** The tracks as whole frames. Those who read these are not viewers, and do not keep the stream. */
  readonly frames = new FrameView(() => this.#onTracksChanged());
  readonly conversions: Conversions;
  readonly #owner: StreamOwner;
  readonly #tracks = new TrackSet(nowMs(), {
    onReordering: () => this.#onTracksChanged(),
    onLayersChanged: () => this.#tellWatchers(),
  });
  /** With the time that each joined, and so oldest first. */
  readonly #readers = new Map<StreamReader, number>();
  readonly #succession = new Succession({
    policy: () => this.policy,
    connect: (source) => this.#putOnAir(source),
    disconnect: () => this.#takeOffAir(),
    carries: (source) =>
      source === this.#feeding?.source &&
      source.inlets === this.#feeding.inlets &&
      source.frames === this.#feeding.frames,
  });
  readonly #hops = new Set<StreamHop>();
  #copy: StreamCopy | undefined;
  readonly #watchers = new Set<() => void>();
  #feeding: { source: StreamSource; inlets: readonly Inlet[]; frames?: FrameInlet; tracks: SourceTracks } | undefined;
  #watching: { intervalMs: number; timer: NodeJS.Timeout } | undefined;

  constructor(path: string, policy: Policy, owner: StreamOwner) {
    this.path = path;
    this.policy = policy;
    this.#owner = owner;
    this.conversions = new Conversions({
      source: this.frames,
      transcoder: owner.transcoder,
      log: owner.log?.child({ path }),
      allowsVideo: () => this.policy.transcodeVideo,
    });
  }

  /** What is on air. */
  get source(): StreamSource | undefined {
    return this.#feeding?.source;
  }

  /** The source that has the name, unless that is another relay. While it connects, a stand-in may be on air. */
  get publisher(): StreamSource | undefined {
    return this.#copy ? undefined : this.#succession.holder;
  }

  /** What is on air is not the stream's own, and is for viewers only. */
  get hasStandIn(): boolean {
    return this.#succession.hasStandIn;
  }

  /** A copy has whatever its parent has. */
  get needsStandIn(): boolean {
    return !this.#copy && this.#succession.needsStandIn;
  }

  get copy(): StreamCopy | undefined {
    return this.#copy;
  }

  get standbys(): readonly StreamSource[] {
    return this.#succession.standbys;
  }

  /** Those that the present source feeds with packets, one of each kind. With simulcast, the video is its best layer. */
  get tracks(): readonly Track[] {
    return this.#feeding?.tracks.main ?? [];
  }

  get simulcast(): Simulcast | undefined {
    return this.#feeding?.tracks.simulcast;
  }

  trackOf(kind: string): Track | undefined {
    return this.tracks.find((track) => track.kind === kind);
  }

  get readerCount(): number {
    return this.#readers.size;
  }

  get hopCount(): number {
    return this.#hops.size;
  }

  /** The hops that leave this relay. */
  get fanOut(): number {
    return [...this.#hops].filter(({ isLocal }) => !isLocal).length;
  }

  /** Here, or by another relay. */
  get isRead(): boolean {
    return this.#readers.size > 0 || this.#hops.size > 0;
  }

  /** Its readers, and those of every copy below it. */
  get viewersInTree(): number {
    let count = this.#readers.size;
    for (const { viewers } of this.#hops) count += viewers;
    return count;
  }

  /** On every relay. A copy has it from its parent, some seconds late. */
  get viewersInAll(): number {
    return Math.max(this.viewersInTree, this.#copy?.viewersInAll ?? 0);
  }

  reportTracks(): TrackReport[] {
    return this.#feeding?.frames?.report(nowMs()) ?? this.tracks.map((track) => track.report(nowMs()));
  }

  /** Of its video, in every layer that is being sent. */
  requestKeyframes(): void {
    this.frames.requestKeyframe();
    for (const { track, isActive } of this.simulcast?.layers ?? []) if (isActive) track.requestKeyframe(nowMs());
  }

  /** What is not given stays as it is. It takes effect at the next `review`. */
  configure({ policy, plans, forwards, hasOrigin, fallback, ...choices }: Omit<StreamSettings, 'path'>): void {
    this.policy = policy;
    this.plans = plans ?? this.plans;
    this.forwards = forwards ?? this.forwards;
    this.hasOrigin = hasOrigin ?? this.hasOrigin;
    if (fallback !== undefined) this.fallback = fallback;
    const { ladder = this.renditions, audioRenditions = this.audioRenditions, playlists = this.playlists } = choices;
    const given = [ladder, audioRenditions, playlists] as const;
    if (isDeepStrictEqual(given, [this.renditions, this.audioRenditions, this.playlists])) return;
    [this.renditions, this.audioRenditions, this.playlists] = given;
    this.#tellWatchers();
  }

  /** Calls back when the tracks or layers may have changed, before anything is written to them. Returns the function that stops this. */
  watchTracks(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** Throws what `addSource` would. */
  requireRoomForSource(): void {
    if (this.publisher && !this.#succession.hasRoomForStandby) throw nameTaken(this.path);
  }

  /** It goes on air if the name is free, in place of any copy. One that is to take over does so only once it has connected. */
  addSource(source: StreamSource): void {
    this.requireRoomForSource();
    const copy = this.#copy;
    if (copy) this.#succession.replace(undefined);
    this.#copy = undefined;
    this.#succession.add(source);
    copy?.close({ code: 'replaced', detail: 'A publisher took the name on this relay.' });
    if (source.heardAtMs !== undefined) this.onSourceConnected(source);
    this.review();
  }

  onSourceConnected(source: StreamSource): void {
    if (this.#succession.noteConnected(source)) this.review();
  }

  removeSource(source: StreamSource): void {
    if (this.#succession.remove(source)) this.conversions.keepOnly([]);
    this.review();
  }

  /** It goes on air if the stream needs one, until a publisher has connected. */
  setStandIn(source: StreamSource | undefined): void {
    if (source ? !this.needsStandIn : !this.hasStandIn) return;
    this.#succession.setStandIn(source);
    if (!this.source) this.conversions.keepOnly([]);
    this.review();
  }

  /** For a source or a reader that leaves, and puts another in its place. The stream does not act on the gap. */
  handOver<T>(swap: () => T): T {
    try {
      return this.#succession.handOver(swap);
    } finally {
      this.review();
    }
  }

  /** For a stream that has no publisher. */
  addCopy(copy: StreamCopy): void {
    this.#copy = copy;
    this.review();
  }

  /** The source that the copy has now, if any. Conversions outlast a gap, since the next parent has the same tracks. */
  feedCopy(source: StreamSource | undefined): void {
    if (source !== this.source) this.#succession.replace(source);
    this.review();
  }

  removeCopy(copy: StreamCopy): void {
    if (copy !== this.#copy) return;
    this.#succession.replace(undefined);
    this.conversions.keepOnly([]);
    this.#copy = undefined;
    this.review();
  }

  addHop(hop: StreamHop): void {
    this.#hops.add(hop);
    this.review();
  }

  removeHop(hop: StreamHop): void {
    if (this.#hops.delete(hop)) this.review();
  }

  /** Throws what `addReader` would. */
  requireRoomForReader(): void {
    const { maxViewers = Number.POSITIVE_INFINITY } = this.policy;
    if (this.#readers.size >= maxViewers) throw viewerLimit(this.path, maxViewers);
  }

  addReader(reader: StreamReader): void {
    this.requireRoomForReader();
    this.#readers.set(reader, nowMs());
    this.review();
  }

  removeReader(reader: StreamReader): void {
    if (this.#readers.delete(reader)) this.review();
  }

  /** Those of the copies below it too. */
  dismissReaders(reason: EndReason): void {
    for (const hop of this.#hops) hop.dismiss(reason);
    for (const reader of this.#readers.keys()) reader.close(reason);
  }

  dismissPublishers(reason: EndReason): void {
    for (const source of [...this.standbys, this.publisher]) source?.close(reason);
  }

  /** Ends every source, reader and hop. The copies below it keep their viewers, and look for another parent. */
  close(reason: EndReason): void {
    for (const hop of this.#hops) hop.close();
    this.dismissPublishers(reason);
    this.dismissReaders(reason);
    this.#copy?.close(reason);
  }

  /** Keeps the timer only while there is something to watch, and the stream only while someone uses it. */
  review(): void {
    if (this.#succession.isHandingOver) return;
    const hasStandby = this.standbys.length > 0;
    const unused = !this.#feeding && !hasStandby && !this.isRead && !this.#copy;
    const { standby, vacant } = WATCH_INTERVALS_MS;
    const intervalMs = this.#feeding ? hasStandby && standby : !unused && vacant;
    if (intervalMs !== this.#watching?.intervalMs) {
      clearInterval(this.#watching?.timer);
      this.#watching = intervalMs ? { intervalMs, timer: setInterval(() => this.#watch(), intervalMs) } : undefined;
    }
    this.#announceReview();
    if (!unused) return;
    this.#tracks.close();
    this.#owner.onUnused();
  }

  #announceReview(): void {
    this.#owner.onReview(this);
    this.#copy?.review();
    for (const hop of this.#hops) hop.review();
  }

  #watch(): void {
    if (this.source) this.#succession.failOverIfSilent();
    else this.#dismissWearyReaders();
  }

  #dismissWearyReaders(): void {
    const publisherWaitMs = Math.max(this.policy.publisherWaitMs, this.fallback ? FALLBACK_START_MS : 0);
    for (const [reader, joinedAtMs] of this.#readers) {
      if (nowMs() - Math.max(joinedAtMs, this.#succession.changedAtMs) < publisherWaitMs) return;
      reader.close({ code: 'stream-ended', detail: `There was no publisher for ${publisherWaitMs / 1000} s.` });
    }
  }

  #putOnAir(source: StreamSource): void {
    const { inlets, frames } = source;
    this.simulcast?.close();
    const tracks = this.#tracks.restartFor(inlets);
    this.#feeding = { source, inlets, frames, tracks };
    const outlet = frames && this.frames.openOutlet();
    if (!outlet) this.frames.follow(this.tracks);
    // Readers first: they must be set for a new codec before any of it is written.
    this.#onTracksChanged();
    for (const { inlet, track } of tracks.feeds) inlet.connect(track, nowMs(), CATCH_UP_BUDGET / this.#readers.size);
    if (outlet) frames.connect(outlet);
  }

  #takeOffAir(): void {
    for (const inlet of this.#feeding?.inlets ?? []) inlet.disconnect();
    this.simulcast?.close();
    this.#feeding?.frames?.disconnect();
    this.frames.follow([]);
    this.#feeding = undefined;
  }

  #onTracksChanged(): void {
    if (this.frames.tracks.length > 0) this.conversions.keepOnly(this.frames.tracks);
    this.#announceReview();
    this.#tellWatchers();
  }

  #tellWatchers(): void {
    for (const watcher of [...this.#watchers]) if (this.#watchers.has(watcher)) watcher();
  }
}
