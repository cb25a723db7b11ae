import type { Logger } from 'pino';
import type { ChannelStatus, TrackOrder } from '../../shared/channels.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { nowMs, toSystemMs } from '../net/clock.ts';
import type { Gate } from '../servers/connection.ts';
import type { SourceFrame } from '../stream/frames/frame.ts';
import type { FrameInlet } from '../stream/frames/frame-inlet.ts';
import { Alignment, SETTLE_MS } from './alignment.ts';
import { ChannelSeat } from './channel-seat.ts';
import { ChannelTrack } from './channel-track.ts';
import type { HeldSource } from './held-source.ts';
import { TrackState } from './track-state.ts';

/** Only while a source is live, or has just been. */
const REVIEW_MS = 250;
/** A track stays in the stream this long after it was last live, so that a quick return or a swap disturbs no viewer. */
const TRACK_GRACE_MS = 1_500;
/** The channel keeps its name this long with no track, for its recordings and forwards. */
const SEAT_GRACE_MS = 3_000;
const NO_SOURCE: EndReason = { code: 'stream-ended', detail: "None of the channel's tracks is live." };

export interface ChannelOptions {
  readonly gate: Gate;
  readonly log: Logger;
  /** By path. */
  readonly sources: ReadonlyMap<string, Pick<HeldSource, 'liveStream' | 'trouble'>>;
}

interface Member {
  readonly track: ChannelTrack;
  readonly state: TrackState;
}

/** Publishes one name with the tracks of other streams, for as long as any of them is live. */
export class Channel {
  readonly #path: string;
  readonly #options: ChannelOptions;
  readonly #alignment = new Alignment();
  #members: readonly Member[] = [];
  #nextId = 0;
  #seat: ChannelSeat | undefined;
  #declared: { readonly inlet: FrameInlet; readonly tracks: readonly ChannelTrack[] } | undefined;
  #waitingSinceMs = nowMs();
  /** When a track last was live, and when the present run of such moments began. */
  #live: { readonly sinceMs: number; untilMs: number } | undefined;
  #next: { readonly timer: NodeJS.Timeout; readonly isSoon: boolean } | undefined;
  #isClosed = false;

  constructor(path: string, options: ChannelOptions) {
    this.#path = path;
    this.#options = options;
  }

  /** A track that keeps its name and its kind is the same track to viewers, wherever it now comes from. */
  configure(orders: readonly TrackOrder[]): void {
    const before = this.#members;
    this.#members = orders.map((order) => {
      const kept = before.find(({ track }) => track.order.name === order.name && track.order.kind === order.kind);
      kept?.track.configure(order);
      const log = this.#options.log.child({ path: this.#path, track: order.name });
      return kept ?? { track: new ChannelTrack(this.#nextId++, order, this.#alignment), state: new TrackState(log) };
    });
    for (const member of before) if (!this.#members.includes(member)) member.track.close();
    this.#review();
  }

  reads(source: string): boolean {
    return this.#members.some(({ track }) => track.order.stream === source);
  }

  reviewSoon(): void {
    if (!this.#next?.isSoon) this.#reviewIn(0);
  }

  report(): ChannelStatus {
    const waiting = { state: 'waiting', since: new Date(toSystemMs(this.#waitingSinceMs)).toISOString() };
    const tracks = this.#members.map(({ track, state }) => state.report(track));
    return { path: this.#path, ...(this.#seat?.report() ?? waiting), tracks };
  }

  close(reason: EndReason): void {
    this.#isClosed = true;
    clearTimeout(this.#next?.timer);
    for (const { track } of this.#members) track.close();
    this.#seat?.close(reason);
  }

  #reviewIn(delayMs: number): void {
    clearTimeout(this.#next?.timer);
    if (!this.#isClosed) this.#next = { timer: setTimeout(() => this.#review(), delayMs), isSoon: delayMs === 0 };
  }

  #review(): void {
    clearTimeout(this.#next?.timer);
    this.#next = undefined;
    const { sources } = this.#options;
    const sourceOf = ({ track }: Member): ReturnType<typeof sources.get> => sources.get(track.order.stream);
    const atMs = nowMs();
    for (const member of this.#members) member.track.follow(sourceOf(member)?.liveStream);
    const present = this.#members.filter(({ track }) => track.isPresent);
    this.#alignment.keepOnly(new Set(present.map(({ track }) => track.order.stream)), atMs);
    for (const member of this.#members) {
      const { track, state } = member;
      const hasPlace = this.#alignment.offsetOf(track.order.stream) !== undefined;
      state.judge(track, { hasPlace, trouble: sourceOf(member)?.trouble }, atMs);
    }
    const live = this.#members.filter(({ state }) => state.isLive);
    // Sound suffers most from being moved.
    this.#alignment.leader = live.find(({ track }) => track.order.kind === 'audio')?.track.order.stream;
    this.#keepSeat(
      live.some(({ track }) => track.order.kind !== 'data'),
      atMs,
    );
    // Sources that start together are declared together.
    const isGathering = live.length < present.length && atMs - (this.#live?.sinceMs ?? atMs) < SETTLE_MS;
    if (!isGathering || this.#declared) this.#feed(atMs);
    if (!this.#next && (this.#seat || this.#members.some((member) => sourceOf(member)?.liveStream)))
      this.#reviewIn(REVIEW_MS);
  }

  #keepSeat(isLive: boolean, atMs: number): void {
    if (isLive) {
      this.#live = { sinceMs: this.#live?.sinceMs ?? atMs, untilMs: atMs };
      this.#seat ??= new ChannelSeat(this.#path, this.#options.gate, () => this.reviewSoon());
    } else if (this.#live && atMs - this.#live.untilMs >= SEAT_GRACE_MS) {
      this.#seat?.close(NO_SOURCE);
      this.#seat = this.#live = undefined;
      this.#waitingSinceMs = atMs;
    }
  }

  #feed(atMs: number): void {
    const inlet = this.#seat?.inlet;
    const before = inlet === this.#declared?.inlet ? (this.#declared?.tracks ?? []) : [];
    const recent = this.#members.flatMap(({ track, state }) =>
      inlet && atMs - state.liveAtMs < TRACK_GRACE_MS ? track : [],
    );
    // Viewers may be moved to a track that joins the others, and must neither wait for it nor go back in time.
    const staying = recent.filter((track) => before.includes(track));
    const tracks = recent.filter((track) => staying.length === 0 || staying.includes(track) || track.canJoin);
    const reachedMs = Math.max(...this.#members.map(({ track }) => track.writtenMs));
    for (const { track } of this.#members) if (!tracks.includes(track)) track.pause();
    this.#declared = inlet && { inlet, tracks };
    if (!inlet || tracks.every(({ order }) => order.kind === 'data')) return;
    inlet.onKeyframeWanted = (wanted) => tracks.find(({ track }) => track === wanted)?.requestKeyframe();
    inlet.declare(
      tracks.flatMap(({ track }) => track ?? []),
      undefined,
    );
    const write = (frame: SourceFrame): void => inlet.write(frame);
    const waiting = tracks.flatMap((track) => track.flow(write, staying.includes(track) ? track.writtenMs : reachedMs));
    for (const frame of waiting.sort((a, b) => a.decodeMs - b.decodeMs)) write(frame);
  }
}
