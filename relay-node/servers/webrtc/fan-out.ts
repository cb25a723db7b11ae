import type { Lane, Rewrite, SendKernel } from '../../kernel/send-kernel.ts';
import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { SentLog } from '../../protocols/congestion/sent-log.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import type { PacketReader, Track } from '../../stream/track.ts';
import type { Channel } from './transport.ts';

/** One SSRC's way to one viewer through the kernel, on the path that it had when this was opened. */
export interface OpenLane {
  readonly lane: Lane;
  /** Absent if its packets have no transport-cc numbers. */
  readonly log: SentLog | undefined;
}

interface Member extends OpenLane {
  /** Earlier packets have been sent to it already, or must not be. */
  readonly firstIndex: number;
}

interface Audience {
  readonly members: Member[];
  highestFirstIndex: number;
  readonly reader: PacketReader;
}

/** The batched send path: one reader for each track, and one call into the kernel for each burst. */
export class FanOut {
  /** What the replays that are under way started with. */
  readonly replayLoad = { packets: 0 };
  readonly #kernel: SendKernel;
  readonly #drops: DropCounter;
  readonly #audiences = new Map<Track, Audience>();

  constructor(kernel: SendKernel, drops: DropCounter) {
    this.#kernel = kernel;
    this.#drops = drops;
  }

  open(rewrite: Rewrite, channel: Channel, log: SentLog | undefined): OpenLane {
    return { lane: this.#kernel.openLane(rewrite, channel.srtp, channel.path()), log };
  }

  close({ lane }: OpenLane): void {
    this.#kernel.closeLane(lane);
  }

  /** Starts sending the track on a lane. Returns the function that stops it, to be called once. */
  add(track: Track, { lane, log }: OpenLane, firstIndex: number): () => void {
    const audience = this.#audiences.get(track) ?? this.#gather(track);
    const { members, reader } = audience;
    const member = { lane, log, firstIndex };
    members.push(member);
    audience.highestFirstIndex = Math.max(audience.highestFirstIndex, firstIndex);
    return () => {
      members.splice(members.indexOf(member), 1);
      if (members.length > 0) return;
      track.removeReader(reader);
      this.#audiences.delete(track);
    };
  }

  /** No packet may be given twice to one lane: with another transport-cc number it would reuse a keystream. */
  send(burst: readonly TrackPacket[], to: readonly OpenLane[]): void {
    const startMs = nowMs();
    const lanes = to.map(({ lane }) => lane);
    const numbers = to.map(({ log }) => log?.next ?? 0);
    this.#drops.count('send-failed', this.#kernel.send(burst, lanes, numbers));
    // A large audience takes milliseconds, which must not pass for a queue on the way to its last members.
    const stepMs = (nowMs() - startMs) / to.length;
    let atMs = startMs;
    for (const { log } of to) {
      if (log) for (const { payload } of burst) log.add(payload.length, atMs);
      atMs += stepMs;
    }
  }

  #gather(track: Track): Audience {
    const reader: PacketReader = (burst) => this.#deliver(burst, audience);
    const audience: Audience = { members: [], highestFirstIndex: 0, reader };
    this.#audiences.set(track, audience);
    track.addReader(reader);
    return audience;
  }

  #deliver(burst: readonly TrackPacket[], { members, highestFirstIndex }: Audience): void {
    if (burst.every(({ index }) => index >= highestFirstIndex)) {
      this.send(burst, members);
      return;
    }
    // A repair from before some viewer came to this track.
    const oldest = Math.min(...burst.map(({ index }) => index));
    for (const [from, group] of Map.groupBy(members, ({ firstIndex }) => Math.max(oldest, firstIndex))) {
      const part = burst.filter(({ index }) => index >= from);
      if (part.length > 0) this.send(part, group);
    }
  }
}
