import type { Policy } from '../../shared/policy.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { RecordingPlan } from '../../shared/recording/settings.ts';
import { nameTaken, Refusal } from '../../shared/refusal.ts';
import type { MediaKind } from '../codecs/catalog.ts';
import { nowMs } from '../net/clock.ts';
import { FrameView } from './frames/frame-view.ts';
import { fedAtMs, type StreamSource } from './source.ts';
import { Track } from './track.ts';

const MAX_STANDBYS = 4;
/** How often a stream looks at its clocks while it has a standby, and while it lacks a source. */
const WATCH_INTERVALS_MS = { standby: 50, vacant: 500 };
/** Packets times readers that catching up with a standby may cost: about a second of a core. */
const CATCH_UP_BUDGET = 400_000;

export interface StreamReader {
  /** A new source has taken over, perhaps with other codecs. */
  onTracksChanged(): void;
  /** Must lead to `Stream.removeReader`. */
  close(reason: EndReason): void;
}

export interface StreamOwner {
  /** Its source or its settings may have changed. A new source has not written anything yet. */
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
  /** The tracks as whole frames. Those who read these are not viewers, and do not keep the stream. */
  readonly frames = new FrameView();
  readonly #originMs = nowMs();
  readonly #owner: StreamOwner;
  /** Every track that a source has fed, so that its numbering and timeline run on. */
  readonly #tracks = new Map<MediaKind, Track>();
  /** With the time that each joined, and so oldest first. */
  readonly #readers = new Map<StreamReader, number>();
  readonly #standbys = new Set<StreamSource>();
  #feeding: { source: StreamSource; tracks: readonly Track[] } | undefined;
  #changedAtMs = this.#originMs;
  #watching: { intervalMs: number; timer: NodeJS.Timeout } | undefined;

  constructor(path: string, policy: Policy, owner: StreamOwner) {
    this.path = path;
    this.policy = policy;
    this.#owner = owner;
  }

  get source(): StreamSource | undefined {
    return this.#feeding?.source;
  }

  get standbys(): readonly StreamSource[] {
    return [...this.#standbys];
  }

  /** Those that the present source feeds. */
  get tracks(): readonly Track[] {
    return this.#feeding?.tracks ?? [];
  }

  trackOf(kind: string): Track | undefined {
    return this.tracks.find((track) => track.kind === kind);
  }

  get readerCount(): number {
    return this.#readers.size;
  }

  /** Plans that are not given stay as they are. They take effect at the next `review`. */
  configure(policy: Policy, plans = this.plans): void {
    this.policy = policy;
    this.plans = plans;
  }

  /** Throws what `addSource` would. */
  requireRoomForSource(): void {
    const most = this.policy.secondPublisher === 'refuse' ? 0 : MAX_STANDBYS;
    if (this.#feeding && this.#standbys.size >= most) throw nameTaken(this.path);
  }

  /** It goes on air if the name is free. One that is to take over does so only once it has connected. */
  addSource(source: StreamSource): void {
    this.requireRoomForSource();
    if (this.#feeding) this.#standbys.add(source);
    else this.#putOnAir(source);
    if (source.heardAtMs !== undefined) this.onSourceConnected(source);
    this.review();
  }

  onSourceConnected(source: StreamSource): void {
    const incumbent = this.source;
    if (source === incumbent) source.onAir();
    else if (this.policy.secondPublisher === 'take-over') {
      this.#takeOffAir();
      incumbent?.close({ code: 'replaced', detail: 'A newer publisher took over the name.' });
      this.#putOnAir(source);
      this.review();
    }
  }

  removeSource(source: StreamSource): void {
    if (source === this.source) {
      this.#takeOffAir();
      const successor = this.#sendingStandby() ?? this.standbys[0];
      if (successor) this.#putOnAir(successor);
    }
    this.#standbys.delete(source);
    this.review();
  }

  addReader(reader: StreamReader): void {
    const { maxViewers = Number.POSITIVE_INFINITY } = this.policy;
    if (this.#readers.size >= maxViewers) {
      throw new Refusal(
        'no-capacity',
        `${this.path} has its limit of ${maxViewers} viewers. Try later.`,
        'viewer-limit',
      );
    }
    this.#readers.set(reader, nowMs());
    this.review();
  }

  removeReader(reader: StreamReader): void {
    if (this.#readers.delete(reader)) this.review();
  }

  /** Ends every source and reader. */
  close(reason: EndReason): void {
    for (const source of [...this.#standbys, this.source]) source?.close(reason);
    for (const reader of this.#readers.keys()) reader.close(reason);
  }

  /** Keeps the timer only while there is something to watch, and the stream only while someone uses it. */
  review(): void {
    const unused = !this.#feeding && this.#standbys.size === 0 && this.#readers.size === 0;
    const { standby, vacant } = WATCH_INTERVALS_MS;
    const intervalMs = this.#feeding ? this.#standbys.size > 0 && standby : !unused && vacant;
    if (intervalMs !== this.#watching?.intervalMs) {
      clearInterval(this.#watching?.timer);
      this.#watching = intervalMs ? { intervalMs, timer: setInterval(() => this.#watch(), intervalMs) } : undefined;
    }
    this.#owner.onReview(this);
    if (!unused) return;
    for (const track of this.#tracks.values()) track.close();
    this.#owner.onUnused();
  }

  #watch(): void {
    if (this.source) this.#failOverIfSilent(this.source);
    else this.#dismissWearyReaders();
  }

  /** A publisher that crashes or loses its network says nothing, and its consent takes far longer to expire. */
  #failOverIfSilent(source: StreamSource): void {
    const { secondPublisher, failoverMs } = this.policy;
    if (secondPublisher !== 'stand-by') return;
    // Measured against the standby, so that a pause of the relay itself is not taken for the publisher's.
    const successor = this.#sendingStandby();
    if (!successor || fedAtMs(successor) - Math.max(fedAtMs(source), this.#changedAtMs) < failoverMs) return;
    this.#takeOffAir();
    this.#standbys.add(source);
    source.onDemoted({ code: 'went-silent', detail: `It sent nothing for ${failoverMs} ms, and a standby took over.` });
    this.#putOnAir(successor);
  }

  #dismissWearyReaders(): void {
    const { publisherWaitMs } = this.policy;
    for (const [reader, joinedAtMs] of this.#readers) {
      if (nowMs() - Math.max(joinedAtMs, this.#changedAtMs) < publisherWaitMs) return;
      reader.close({ code: 'stream-ended', detail: `There was no publisher for ${publisherWaitMs / 1000} s.` });
    }
  }

  /** Of those that are sending, the one that has waited longest. */
  #sendingStandby(): StreamSource | undefined {
    return this.standbys.find((standby) => nowMs() - fedAtMs(standby) < this.policy.failoverMs);
  }

  #putOnAir(source: StreamSource): void {
    this.#standbys.delete(source);
    this.#changedAtMs = nowMs();
    const feeds = source.inlets.map((inlet) => {
      const track = this.#tracks.get(inlet.kind) ?? new Track(inlet.format, this.#originMs);
      this.#tracks.set(inlet.kind, track);
      track.restart(inlet.format);
      return { inlet, track };
    });
    this.#feeding = { source, tracks: feeds.map(({ track }) => track) };
    this.frames.follow(this.tracks);
    this.#owner.onReview(this);
    // Readers first: they must be set for a new codec before any of it is written.
    for (const reader of this.#readers.keys()) reader.onTracksChanged();
    for (const { inlet, track } of feeds) inlet.connect(track, nowMs(), CATCH_UP_BUDGET / this.#readers.size);
    if (source.heardAtMs !== undefined) source.onAir();
  }

  #takeOffAir(): void {
    for (const inlet of this.source?.inlets ?? []) inlet.disconnect();
    this.frames.follow([]);
    this.#feeding = undefined;
    this.#changedAtMs = nowMs();
  }
}
