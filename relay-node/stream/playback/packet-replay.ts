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
/** What all replays on a relay may start with, together: about 80 MB to send. A viewer beyond that waits its turn. */
export const MAX_REPLAYED_PACKETS = 65_536;
const TICKS_PER_MS = VIDEO_CLOCK_RATE / 1000;

export interface ReplayListener {
  catchUp: PacketReader;
  /** The replay is over, and the viewer needs the track's own packets from this index on. */
  goLive(firstIndex: number): void;
}

/** Gives one viewer a track's video from its last keyframe on, at high speed, until it has caught up. */
export class PacketReplay {
  /** The first packet of the keyframe. */
  readonly first: TrackPacket;
  readonly speed: number;
  readonly #track: Track;
  readonly #load: { packets: number };
  readonly #start: { timestamp: number; atMs: number };
  /** The timestamp at which it meets the live picture. */
  readonly #meeting: number;
  #past: readonly TrackPacket[];
  #liveFrom = Number.POSITIVE_INFINITY;
  #stop: (() => void) | undefined;

  /**
   * Nothing if asking for a keyframe is the quicker way, or if there is none to go back to. `load` is the relay's, and "busy"
   * means that it has no room now.
   */
  static prepare(
    track: Track,
    load: { packets: number },
    capacityBps = Number.POSITIVE_INFINITY,
  ): PacketReplay | 'busy' | undefined {
    const speed = Math.min(REPLAY_SPEED, (LINK_SHARE * capacityBps) / track.bitrateBps(nowMs()));
    if (!(speed >= LEAST_SPEED) || !track.isWorthReplaying(nowMs())) return undefined;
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
    this.speed = speed;
    this.#track = track;
    this.#past = past;
    this.#load = load;
    this.#start = { timestamp, atMs };
    this.#meeting = timestamp + Math.ceil((timestamp - first.timestamp) / (speed - 1));
  }

  /** It may still be waiting to go live, if the source has nothing to send. */
  get hasCaughtUp(): boolean {
    return nowMs() >= this.#dueMsOf(this.#meeting - 1);
  }

  /** A packet as this viewer gets it. That never changes, since it may be sent again under the same SRTP index. */
  retime(packet: TrackPacket): TrackPacket {
    const age = this.#meeting - packet.timestamp;
    if (age <= 0 || packet.index >= this.#liveFrom) return packet;
    return { ...packet, timestamp: this.#meeting - Math.ceil(age / this.speed) };
  }

  /** In the turn in which it was prepared. */
  run(listener: ReplayListener): void {
    const queue = new PacketQueue<TrackPacket>((packets) => listener.catchUp(packets));
    const { length } = this.#past;
    let nextIndex = this.first.index;
    const read: PacketReader = (burst) => {
      const wanted = burst.filter(({ index }) => index >= this.first.index);
      for (const { index } of wanted) nextIndex = Math.max(nextIndex, index + 1);
      queue.add(
        wanted.map((packet) => this.retime(packet)),
        ({ timestamp }) => this.#dueMsOf(timestamp),
      );
      if (!queue.isEmpty || !wanted.some(({ timestamp }) => timestamp >= this.#meeting)) return;
      this.#liveFrom = nextIndex;
      this.close();
      listener.goLive(nextIndex);
    };
    this.#stop = () => {
      this.#load.packets -= length;
      this.#track.removeReader(read);
      queue.close();
    };
    this.#load.packets += length;
    this.#track.addReader(read);
    read(this.#past);
    this.#past = [];
  }

  close(): void {
    this.#stop?.();
    this.#stop = undefined;
  }

  /** What is live is due as it comes, whatever the source's clock has done since the start. */
  #dueMsOf(timestamp: number): number {
    return timestamp >= this.#meeting ? 0 : this.#start.atMs + (timestamp - this.#start.timestamp) / TICKS_PER_MS;
  }
}
