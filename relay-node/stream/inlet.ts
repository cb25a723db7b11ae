import { CODECS, type MediaFormat, type MediaKind } from '../codecs/catalog.ts';
import { nowMs as readClock } from '../net/clock.ts';
import { TIMESTAMP_RANGE, unwrapNear, wrap } from '../protocols/wrapping.ts';
import { MAX_BURST_PACKETS } from './burst-gatherer.ts';
import { type Gop, GopBuffer } from './gop-buffer.ts';
import { Opening } from './opening.ts';
import type { Track } from './track.ts';
import type { SourcePacket } from './track-feed.ts';

/** Frames from before the switch are played this many times too fast, so that viewers are live again at once. */
const CATCH_UP_SPEED = 32;
/** A repair of one of those frames comes within this time, or not at all. */
const CATCH_UP_REPAIR_MS = 5_000;

/** They leave one burst at a time, so that neither the relay's other streams nor a viewer's link is swamped. */
const CATCH_UP_STEP_MS = 10;

type State =
  | { readonly is: 'off-air' }
  | { readonly is: 'awaiting-keyframe'; readonly track: Track }
  | { readonly is: 'on-air'; readonly track: Track; readonly caughtUp?: { timestamp: number; atMs: number } };

/** Where one kind of a source's media enters the relay. It feeds a track while the source is on air. */
export class Inlet {
  readonly format: MediaFormat;
  readonly kind: MediaKind;
  /** Its id, if it is one of several encodings of the same video. */
  readonly layer: string | undefined;
  /** Of payload, on air or not. */
  bytes = 0;
  /** The source is known to send B-frames before it has sent any. */
  reorders = false;
  #fedAtMs: number | undefined;
  #gop: GopBuffer;
  #state: State = { is: 'off-air' };
  /** While it catches up. Each packet that joins this pushes one out, so it never grows. */
  #backlog: SourcePacket[] = [];
  #backlogTimer: NodeJS.Timeout | undefined;
  #opening: Opening | undefined;
  #maxCatchUpPackets = 0;

  constructor(format: MediaFormat, layer?: string) {
    this.format = format;
    this.layer = layer;
    this.kind = CODECS[format.codec].kind;
    this.#gop = new GopBuffer(format);
  }

  /** When media last came. */
  get fedAtMs(): number | undefined {
    return this.#fedAtMs;
  }

  /** The source's first packets seem to have been lost, and someone wants them. */
  get lacksItsStart(): boolean {
    return this.#opening?.lacksItsStart ?? false;
  }

  get keyframeWantedAtMs(): number | undefined {
    return this.#state.is === 'off-air' ? undefined : this.#state.track.keyframeWantedAtMs;
  }

  /**
   * Takes a track that has just been restarted. Video that is already running joins at a keyframe: the last one if that
   * is no more than `maxCatchUpPackets` back, or else the next.
   */
  connect(track: Track, nowMs: number, maxCatchUpPackets = 0): void {
    this.disconnect();
    this.#maxCatchUpPackets = maxCatchUpPackets;
    if (this.kind === 'audio' || this.#fedAtMs === undefined) {
      this.#state = { is: 'on-air', track };
      return;
    }
    this.#joinAtKeyframe(track, nowMs);
  }

  /**
   * For a source on air that was running before its first packet here, with what it has of its past. A track that nobody
   * reads takes that as it was, for readers to start in. Otherwise video joins as a standby's does.
   */
  joinLate(past: readonly { packet: SourcePacket; arrivalMs: number }[], nowMs: number): void {
    if (this.#state.is === 'off-air') return;
    const { track } = this.#state;
    this.#fedAtMs = nowMs;
    if (!track.isRead) {
      for (const { packet, arrivalMs } of past) this.#pass(packet, arrivalMs);
      track.flush();
    } else if (this.kind === 'video') {
      for (const { packet } of past) this.#gop.hold(packet);
      this.#joinAtKeyframe(track, nowMs);
    }
  }

  disconnect(): void {
    this.#opening?.release();
    this.#state = { is: 'off-air' };
    this.#backlog = [];
    clearTimeout(this.#backlogTimer);
  }

  /** The packets that follow have a numbering and a clock of their own. */
  restart(nowMs: number): void {
    this.#opening?.release();
    this.#gop = new GopBuffer(this.format);
    this.#fedAtMs = undefined;
    if (this.#state.is === 'off-air') return;
    this.#state.track.restart(this.format);
    this.connect(this.#state.track, nowMs);
  }

  write(packet: SourcePacket, nowMs: number): void {
    this.bytes += packet.payload.length;
    if (packet.payload.length > 0) {
      if (this.#fedAtMs === undefined) this.#open();
      this.#fedAtMs = nowMs;
    }
    if (this.#opening) this.#opening.hold(packet, nowMs);
    else this.#pass(packet, nowMs);
  }

  /** The source says that it captured `rtpTimestamp` at this local time. */
  synchronize(rtpTimestamp: number, atMs: number): void {
    if (this.#state.is !== 'off-air') this.#state.track.synchronize(rtpTimestamp, atMs);
  }

  noteKeyframeHabit(ignoresRequests: boolean): void {
    if (this.#state.is !== 'off-air') this.#state.track.noteKeyframeHabit(ignoresRequests);
  }

  #joinAtKeyframe(track: Track, nowMs: number): void {
    this.#state = { is: 'awaiting-keyframe', track };
    const gop = this.#gop.take();
    this.#catchUp(track, gop && gop.packets.length <= this.#maxCatchUpPackets ? gop : undefined, nowMs);
  }

  #open(): void {
    if (this.#state.is !== 'on-air' || !this.#state.track.wantsFirstPacket) return;
    this.#opening = new Opening(this.format, (held) => {
      this.#opening = undefined;
      for (const { packet, arrivalMs } of held) this.#pass(packet, arrivalMs);
    });
  }

  #pass(packet: SourcePacket, nowMs: number): void {
    const state = this.#state;
    if (state.is === 'on-air') {
      this.#gop.observe(packet);
      const { track, caughtUp } = state;
      const repairable = caughtUp && nowMs - caughtUp.atMs < CATCH_UP_REPAIR_MS;
      this.#backlog.push(repairable ? hurried(packet, caughtUp.timestamp) : packet);
      track.write(this.#backlog.shift() ?? packet, nowMs);
    } else if (this.kind === 'video') {
      this.#gop.hold(packet);
      if (state.is === 'awaiting-keyframe') this.#catchUp(state.track, this.#gop.take(), nowMs);
    }
  }

  #catchUp(track: Track, gop: Gop | undefined, nowMs: number): void {
    const last = gop?.packets.findLast(({ payload }) => payload.length > 0);
    if (!gop || !last) {
      track.requestKeyframe(nowMs);
      return;
    }
    this.#state = { is: 'on-air', track, caughtUp: { timestamp: last.timestamp, atMs: nowMs } };
    track.learnParameterSets(gop.parameterSets);
    this.#backlog = gop.packets.map((packet) => hurried(packet, last.timestamp));
    this.#drain(track, nowMs);
  }

  #drain(track: Track, nowMs: number): void {
    for (const packet of this.#backlog.splice(0, MAX_BURST_PACKETS)) track.write(packet, nowMs);
    if (this.#backlog.length > 0)
      this.#backlogTimer = setTimeout(() => this.#drain(track, readClock()), CATCH_UP_STEP_MS);
  }
}

/** Moves a packet from before `liveTimestamp` up close to it. */
function hurried(packet: SourcePacket, liveTimestamp: number): SourcePacket {
  const age = liveTimestamp - unwrapNear(packet.timestamp, liveTimestamp, TIMESTAMP_RANGE);
  if (age <= 0) return packet;
  return { ...packet, timestamp: wrap(liveTimestamp - Math.ceil(age / CATCH_UP_SPEED), TIMESTAMP_RANGE) };
}
