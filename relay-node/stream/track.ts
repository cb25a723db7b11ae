import type { TrackReport } from '../../shared/reports.ts';
import { CODECS, type Codec, type MediaFormat, type MediaKind } from '../codecs/catalog.ts';
import type { Picture } from '../codecs/inspection.ts';
import { PictureNumbering } from '../codecs/picture-numbering.ts';
import { nowMs as readClock } from '../net/clock.ts';
import { HISTORY_PACKETS } from '../protocols/rtp/history.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';
import { BurstGatherer } from './burst-gatherer.ts';
import { FrameRateMeter } from './frames/frame-rate-meter.ts';
import { KeyframeDemand } from './keyframe-demand.ts';
import { LayeredMeter } from './layers/layered-meter.ts';
import { FramePlaces } from './messages/frame-places.ts';
import { PacketStore } from './packet-store.ts';
import { RecentGop } from './recent-gop.ts';
import type { TrackClock } from './timeline.ts';
import { type SourcePacket, TrackFeed } from './track-feed.ts';

/** Must not throw, and must not change the packets, which every reader shares. */
export type PacketReader = (burst: readonly TrackPacket[]) => void;

/** A keyframe that is coming in. */
export interface KeyframeStart {
  /** The packet that shows what it is, which readers are about to get. */
  readonly telling: TrackPacket;
  /** Those of the same frame that readers have had already. */
  readonly begun: readonly TrackPacket[];
}

/** Joins share a keyframe for this long, even if the source would make each a new one. */
export const FRESH_KEYFRAME_MS = 3_000;

export interface Traffic {
  packets: number;
  /** Of payload. */
  bytes: number;
}

/** One kind of media in a stream. It outlives its sources, and its numbering runs on from one to the next. */
export class Track {
  readonly kind: MediaKind;
  /** All that has been given to readers. */
  readonly delivered: Traffic = { packets: 0, bytes: 0 };
  /** Kept only for video that is made from frames. */
  readonly framePlaces = new FramePlaces();
  /** Someone reads it as frames, for whom a source's first packet is worth a wait. */
  wantsFirstPacket = false;
  /** It is made from frames, and so a keyframe is slow to get, or not to be had. */
  isDerived = false;
  /** Called when `reorders` becomes true. */
  onReordering: (() => void) | undefined;
  readonly #history = new PacketStore();
  readonly #gop = new RecentGop(this.#history);
  readonly #numbering = new PictureNumbering();
  readonly #meter = new LayeredMeter();
  readonly #frameRate = new FrameRateMeter();
  readonly #readers = new Set<PacketReader>();
  readonly #gatherer = new BurstGatherer(
    (burst) => this.#deliver(burst),
    () => this.bitrateBps(readClock()),
  );
  /** With whether each asks for one. */
  readonly #keyframeWaiters = new Map<(keyframe: KeyframeStart) => void, boolean>();
  readonly #demand = new KeyframeDemand();
  #feed: TrackFeed;
  #fedAtMs: number | undefined;
  #keyframeTimestamp: number | undefined;
  #newest: TrackPacket | undefined;

  /** Timestamps count from `originMs`, which all tracks of a stream share. */
  constructor(format: MediaFormat, originMs: number) {
    this.kind = CODECS[format.codec].kind;
    this.#feed = new TrackFeed(format, { timestamp: 0, atMs: originMs }, this.#numbering);
  }

  /** The source's format, with the profile that the bitstream shows in place of the one it claimed. */
  get format(): MediaFormat {
    const { format, picture } = this.#feed;
    const name = CODECS[format.codec].profileParameter;
    if (!name || !picture?.profile) return format;
    return { ...format, parameters: new Map([...format.parameters, [name, picture.profile]]) };
  }

  get codec(): Codec {
    return this.#feed.format.codec;
  }

  /** That of the present source's latest keyframe. */
  get picture(): Picture | undefined {
    return this.#feed.picture;
  }

  /** Of video, once a few frames have come. */
  get frameRate(): number | undefined {
    return this.#frameRate.frameRate;
  }

  /** When the present source last sent media. */
  get fedAtMs(): number | undefined {
    return this.#fedAtMs;
  }

  /** The one with the highest index that readers have had. */
  get newestDelivered(): TrackPacket | undefined {
    return this.#newest;
  }

  /** That of the present source. Each `restart` brings a new one. */
  get clock(): TrackClock {
    return this.#feed.timeline;
  }

  /** The present source has been seen to send B-frames. */
  get reorders(): boolean {
    return this.#feed.reorders;
  }

  /** Someone would see what is written now. */
  get isRead(): boolean {
    return this.#readers.size > 0 || this.#keyframeWaiters.size > 0;
  }

  get nextIndex(): number {
    return this.#history.highest + 1;
  }

  /** When a reader last asked for a keyframe, unless one has come since. */
  get keyframeWantedAtMs(): number | undefined {
    return this.#demand.wantedAtMs;
  }

  /** The packets that follow have a numbering and a clock of their own. */
  restart(format: MediaFormat, reorders = false): void {
    this.#gatherer.flush();
    // Viewers get a new codec under a new payload type, so an old packet could not be sent again as it first was.
    this.#history.clear();
    this.#gop.clear();
    this.#demand.restart();
    this.#fedAtMs = undefined;
    this.#feed = new TrackFeed(format, this.#feed.timeline.latest, this.#numbering);
    this.#feed.reorders = reorders;
  }

  write(source: SourcePacket, arrivalMs: number): void {
    const { reorders } = this;
    const converted = this.#feed.convert(source, this.nextIndex, arrivalMs);
    if (!converted) return;
    this.#fedAtMs = arrivalMs;
    const [first] = converted.packets;
    if (this.kind === 'video' && source.marker && first)
      this.#frameRate.add((1000 * first.timestamp) / CODECS[this.codec].clockRate);
    if (converted.startsKeyframe && first) {
      this.#keyframeTimestamp = first.timestamp;
      this.#demand.noteKeyframe(arrivalMs);
      if (!converted.late) this.#announceKeyframe(first);
      this.#gop.begin(first, arrivalMs);
    }
    // One that was damaged on the way will not do for a reader that waits, and that reader cannot ask by itself.
    if (this.#keyframeWaiters.size > 0 && [...this.#keyframeWaiters.values()].includes(true))
      this.requestKeyframe(arrivalMs);
    this.#gop.enforceLimits(arrivalMs);
    for (const packet of converted.packets) {
      if (!this.#history.add(packet)) continue;
      this.#meter.add(packet, arrivalMs, packet.timestamp === this.#keyframeTimestamp);
      this.#gatherer.add(packet, this.kind === 'audio' || packet.marker || converted.late);
    }
    if (this.reorders !== reorders) this.onReordering?.();
  }

  /** For a source that sent its parameter sets before it went on air. */
  learnParameterSets(units: readonly Buffer[]): void {
    this.#feed.learn(units);
  }

  /** The source says that it captured `rtpTimestamp` at this local time. */
  synchronize(rtpTimestamp: number, atMs: number): void {
    this.#feed.timeline.report(rtpTimestamp, atMs);
  }

  timestampAt(nowMs: number): number | undefined {
    return this.#feed.timeline.timestampAt(nowMs);
  }

  /** The timestamp that a packet arriving now would have, whether or not a source is sending. */
  clockAt(nowMs: number): number {
    const { timestamp, atMs } = this.#feed.timeline.latest;
    return timestamp + Math.round(((nowMs - atMs) * CODECS[this.#feed.format.codec].clockRate) / 1000);
  }

  /** Of payload, and steadier than the one that is reported. */
  bitrateBps(nowMs: number, maxTemporalLayer?: number): number {
    return this.#meter.steadyBps(nowMs, maxTemporalLayer);
  }

  temporalLayers(nowMs: number): number {
    return this.#meter.temporalLayers(nowMs);
  }

  /** Calls back once, as the next keyframe starts. Returns the function that cancels this. */
  awaitKeyframe(waiter: (keyframe: KeyframeStart) => void, { asks = true } = {}): () => void {
    this.#keyframeWaiters.set(waiter, asks);
    if (asks) this.requestKeyframe(readClock());
    return () => this.#keyframeWaiters.delete(waiter);
  }

  /** Any number of requests amount to one, until a keyframe comes. */
  requestKeyframe(nowMs: number): void {
    if (this.kind === 'video') this.#demand.request(nowMs);
  }

  /** For a source that knows whether its keyframes can be asked for. */
  noteKeyframeHabit(ignoresRequests: boolean): void {
    this.#demand.noteHabit(ignoresRequests);
  }

  /** A keyframe can be counted on to come soon after it is asked for. */
  answersRequests(nowMs: number): boolean {
    return !this.isDerived && this.#demand.isAnswered(nowMs);
  }

  /** Infinite before the first. */
  keyframeAgeMs(nowMs: number): number {
    return nowMs - (this.#demand.cameAtMs ?? Number.NEGATIVE_INFINITY);
  }

  /** A new reader had better go back to the last keyframe than ask for one. */
  isWorthReplaying(nowMs: number): boolean {
    return this.kind === 'video' && (!this.answersRequests(nowMs) || this.keyframeAgeMs(nowMs) < FRESH_KEYFRAME_MS);
  }

  recall(index: number): TrackPacket | undefined {
    return this.#history.get(index);
  }

  /** What a reader needs that starts in the past: video from its last keyframe, or the audio of the history. In order. */
  recallRecent(nowMs: number): TrackPacket[] {
    return this.kind === 'video' ? this.#gop.packets(nowMs) : this.#history.between(this.nextIndex - HISTORY_PACKETS);
  }

  /** Gives readers at once what is being gathered for them. */
  flush(): void {
    this.#gatherer.flush();
  }

  addReader(reader: PacketReader): void {
    this.#readers.add(reader);
  }

  removeReader(reader: PacketReader): void {
    this.#readers.delete(reader);
  }

  report(nowMs: number): TrackReport {
    const { format, picture } = this.#feed;
    const { codec } = format;
    const common = {
      kind: this.kind,
      codec,
      clockRate: CODECS[codec].clockRate,
      bitrate: this.#meter.bitrateBps(nowMs),
    };
    return {
      ...common,
      ...picture,
      bFrames: this.reorders || undefined,
      keyframeIntervalMs: this.#demand.ownIntervalMs(nowMs),
    };
  }

  close(): void {
    this.#readers.clear();
    this.#gatherer.flush();
  }

  #announceKeyframe(telling: TrackPacket): void {
    if (this.#keyframeWaiters.size === 0) return;
    this.#gatherer.flush();
    const begun: TrackPacket[] = [];
    for (
      let held = this.recall(this.nextIndex - 1);
      held && held.timestamp === telling.timestamp;
      held = this.recall(held.index - 1)
    ) {
      begun.unshift(held);
    }
    for (const waiter of [...this.#keyframeWaiters.keys()])
      if (this.#keyframeWaiters.delete(waiter)) waiter({ telling, begun });
  }

  #deliver(burst: readonly TrackPacket[]): void {
    this.delivered.packets += burst.length;
    for (const packet of burst) {
      this.delivered.bytes += packet.payload.length;
      if (packet.index > (this.#newest?.index ?? -1)) this.#newest = packet;
    }
    for (const reader of this.#readers) reader(burst);
  }
}
