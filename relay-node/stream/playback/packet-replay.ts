import { nowMs } from '../../net/clock.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { VIDEO_CLOCK_RATE } from '../frames/frame.ts';
import type { PacketReader, Track } from '../track.ts';
import { PacketQueue } from './packet-queue.ts';

/** Eight seconds take a little over one. Any faster would be too much for a phone's decoder, or its link. */
export const REPLAY_SPEED = 8;
/** On a link that allows no more than this, a replay would take longer than the wait for the next keyframe. */
const LEAST_SPEED = 1.25;
/** Of a link whose capacity is known. */
const LINK_SHARE = 0.8;
/** A replay slows down only to less than this share of its speed, and then first pauses, for the link's queue to drain. */
const WORTH_SLOWING = 0.85;
const DRAIN_MS = 100;
/** What all replays on a relay may start with, together: about 80 MB to send. A viewer beyond that waits its turn. */
export const MAX_REPLAYED_PACKETS = 65_536;
const TICKS_PER_MS = VIDEO_CLOCK_RATE / 1000;

export interface ReplayListener {
  catchUp: PacketReader;
  /** The replay is over, and the viewer needs the track's own packets from this index on. */
  goLive(firstIndex: number): void;
}

/** A part of a replay that has one speed. */
interface Leg {
  /** It is for timestamps above this. */
  readonly after: number;
  readonly speed: number;
  /** The timestamp at which it would meet the live picture. */
  readonly meeting: number;
}

/** Gives one viewer a track's video from its last keyframe on, at high speed, until it has caught up. */
export class PacketReplay {
  /** The first packet of the keyframe. */
  readonly first: TrackPacket;
  readonly #track: Track;
  readonly #load: { packets: number };
  readonly #start: { timestamp: number; atMs: number };
  /** Latest first. */
  #legs: [Leg, ...Leg[]];
  #past: readonly TrackPacket[];
  #queue: PacketQueue<TrackPacket> | undefined;
  /** The highest that has left, as the track has it. */
  #sentTimestamp: number;
  #liveFrom = Number.POSITIVE_INFINITY;
  #stop: (() => void) | undefined;

  /**
   * Nothing if asking for a keyframe is the quicker way, or if there is none to go back to. `load` is the relay's, and "busy"
   * means that it has no room now.
   */
  static prepare(track: Track, load: { packets: number }, capacityBps?: number): PacketReplay | 'busy' | undefined {
    const speed = speedFor(track, capacityBps);
    if (!speed || !track.isWorthReplaying(nowMs())) return undefined;
    if (load.packets >= MAX_REPLAYED_PACKETS) return 'busy';
    track.flush();
    const past = track.recallRecent(nowMs());
    return past[0] && new PacketReplay(track, past[0], past, speed, load);
  }

  private constructor(
    track: Track,
    first: TrackPacket,
    past: readonly TrackPacket[],
    speed: number,
    load: { packets: number },
  ) {
    const atMs = nowMs();
    const timestamp = track.clockAt(atMs);
    this.first = first;
    this.#track = track;
    this.#past = past;
    this.#load = load;
    this.#start = { timestamp, atMs };
    this.#sentTimestamp = first.timestamp;
    this.#legs = [{ ...legFrom(first.timestamp, timestamp, speed), after: Number.NEGATIVE_INFINITY }];
  }

  /** 1 once it has caught up. It may then still be waiting to go live, if the source has nothing to send. */
  get speed(): number {
    const [{ speed, meeting }] = this.#legs;
    return this.#clock() < meeting ? speed : 1;
  }

  /** A packet as this viewer gets it. That never changes once it has left, since it may be sent again under the same SRTP index. */
  retime(packet: TrackPacket): TrackPacket {
    const { meeting, speed } = this.#legs.find(({ after }) => packet.timestamp > after) ?? this.#legs[0];
    const age = meeting - packet.timestamp;
    if (age <= 0 || packet.index >= this.#liveFrom) return packet;
    return { ...packet, timestamp: meeting - Math.ceil(age / speed) };
  }

  /** In the turn in which it was prepared. */
  run(listener: ReplayListener): void {
    const queue = new PacketQueue<TrackPacket>((packets) => {
      for (const { timestamp } of packets) this.#sentTimestamp = Math.max(this.#sentTimestamp, timestamp);
      listener.catchUp(packets.map((packet) => this.retime(packet)));
    });
    const { length } = this.#past;
    let nextIndex = this.first.index;
    const read: PacketReader = (burst) => {
      const wanted = burst.filter(({ index }) => index >= this.first.index);
      for (const { index } of wanted) nextIndex = Math.max(nextIndex, index + 1);
      queue.add(wanted, this.#dueMsOf);
      if (!queue.isEmpty || !wanted.some(({ timestamp }) => timestamp >= this.#legs[0].meeting)) return;
      this.#liveFrom = nextIndex;
      this.close();
      listener.goLive(nextIndex);
    };
    this.#stop = () => {
      this.#load.packets -= length;
      this.#track.removeReader(read);
      queue.close();
    };
    this.#queue = queue;
    this.#load.packets += length;
    this.#track.addReader(read);
    read(this.#past);
    this.#past = [];
  }

  /** Slows down, if the link needs that. Returns false if no speed would be worth going on at. */
  keepWithin(capacityBps: number): boolean {
    const speed = speedFor(this.#track, capacityBps);
    const clock = Math.ceil(this.#clock() + DRAIN_MS * TICKS_PER_MS);
    if (!speed) return false;
    if (speed > WORTH_SLOWING * this.speed || this.#sentTimestamp >= this.#legs[0].meeting) return true;
    this.#legs = [legFrom(this.#sentTimestamp, clock, speed), ...this.#legs];
    this.#queue?.reschedule(this.#dueMsOf);
    return true;
  }

  close(): void {
    this.#stop?.();
    this.#stop = undefined;
  }

  /** The viewer's, in the track's timestamps. */
  #clock(): number {
    return this.#start.timestamp + (nowMs() - this.#start.atMs) * TICKS_PER_MS;
  }

  /** What is live is due as it comes, whatever the source's clock has done since the start. */
  readonly #dueMsOf = (packet: TrackPacket): number => {
    if (packet.timestamp >= this.#legs[0].meeting) return 0;
    return this.#start.atMs + (this.retime(packet).timestamp - this.#start.timestamp) / TICKS_PER_MS;
  };
}

function speedFor(track: Track, capacityBps = Number.POSITIVE_INFINITY): number | undefined {
  const speed = Math.min(REPLAY_SPEED, (LINK_SHARE * capacityBps) / track.bitrateBps(nowMs()));
  return speed >= LEAST_SPEED ? speed : undefined;
}

/** It would show the picture with the timestamp `after` when the viewer's clock is at `clock`. */
function legFrom(after: number, clock: number, speed: number): Leg {
  return { after, speed, meeting: clock + Math.ceil((clock - after) / (speed - 1)) };
}
