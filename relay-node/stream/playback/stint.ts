import { randomInt } from 'node:crypto';
import { CODECS } from '../../codecs/catalog.ts';
import { type Counters, countersOf, shiftToFollow } from '../../codecs/picture-numbering.ts';
import { nowMs } from '../../net/clock.ts';
import { HISTORY_PACKETS } from '../../protocols/rtp/history.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, wrap } from '../../protocols/wrapping.ts';
import type { KeyframeStart, Track } from '../track.ts';
import { PacketReplay, type ReplayListener } from './packet-replay.ts';

/** Where a viewer's numbers stood when it left a track. */
export interface Departure {
  readonly usedIndex: number;
  readonly usedTimestamp: number;
  /** Its clock, which runs on. */
  readonly clock: { readonly timestamp: number; readonly atMs: number };
  readonly counters: Counters;
}

/** Low, so that a viewer cannot miss the first wrap; and high enough that no packet in the history falls below zero. */
export function firstSequenceNumber(): number {
  return randomInt(HISTORY_PACKETS, SEQUENCE_RANGE / 4);
}

/** One viewer's stay on one track, and how the track's numbers become its own. Those run on from its stay before. */
export class Stint {
  readonly track: Track;
  /** Earlier packets must not be sent: their SRTP indices were used in the stay before. */
  readonly firstIndex: number;
  readonly indexOffset: number;
  readonly timestampOffset: number;
  readonly counterOffsets: Counters | undefined;
  readonly #start: PacketReplay | KeyframeStart | undefined;
  readonly #startIndex: number;
  readonly #after: Departure | undefined;
  #caughtUp: TrackPacket | undefined;
  #isLive = false;

  /** It starts in the past, at a keyframe that is coming in, or else with the track's next packet. */
  constructor(track: Track, start: PacketReplay | KeyframeStart | undefined, after: Departure | undefined) {
    const atMs = nowMs();
    const first = start instanceof PacketReplay ? start.retime(start.first) : (start?.begun[0] ?? start?.telling);
    this.track = track;
    this.#start = start;
    this.#after = after;
    this.#startIndex = first?.index ?? track.nextIndex;
    this.firstIndex = after || start ? this.#startIndex : 0;
    this.indexOffset = (after ? after.usedIndex + 1 : firstSequenceNumber()) - this.#startIndex;
    this.counterOffsets = after && first && shiftToFollow(after.counters, first);
    const timestampOffset = after
      ? offsetAfter(after, track, first?.timestamp ?? track.clockAt(atMs), atMs)
      : randomInt(TIMESTAMP_RANGE);
    this.timestampOffset = wrap(timestampOffset, TIMESTAMP_RANGE);
  }

  /** While it is catching up. */
  get replay(): PacketReplay | undefined {
    return this.#start instanceof PacketReplay && !this.#isLive && this.#start.speed > 1 ? this.#start : undefined;
  }

  /** The highest SRTP index that has been given out. */
  get highestIndex(): number {
    return (this.#newest()?.index ?? this.#startIndex - 1) + this.indexOffset;
  }

  /** In the turn in which it was made. */
  run(listener: ReplayListener): void {
    const start = this.#start;
    const noting: ReplayListener = {
      catchUp: (packets) => {
        for (const packet of packets) if (packet.index > (this.#caughtUp?.index ?? -1)) this.#caughtUp = packet;
        listener.catchUp(packets);
      },
      goLive: (firstIndex) => {
        this.#isLive = true;
        listener.goLive(firstIndex);
      },
    };
    if (start instanceof PacketReplay) {
      start.run(noting);
      return;
    }
    if (start?.begun.length) noting.catchUp(start.begun);
    noting.goLive(this.firstIndex);
  }

  /** By the track's index, as this viewer gets it, if its turn has come. */
  recall(index: number): TrackPacket | undefined {
    const isSent = index >= this.firstIndex && index + this.indexOffset <= this.highestIndex;
    const packet = isSent ? this.track.recall(index) : undefined;
    return packet && this.#start instanceof PacketReplay ? this.#start.retime(packet) : packet;
  }

  end(): Departure {
    if (this.#start instanceof PacketReplay) this.#start.close();
    const atMs = nowMs();
    const newest = this.#newest();
    const timestamp = liveTimestampOf(this.track, atMs) + this.timestampOffset;
    return {
      usedIndex: this.highestIndex,
      usedTimestamp: (newest?.timestamp ?? this.track.clockAt(atMs)) + this.timestampOffset,
      clock: { timestamp, atMs },
      counters: newest ? countersOf(newest, this.counterOffsets) : (this.#after?.counters ?? {}),
    };
  }

  #newest(): TrackPacket | undefined {
    const delivered = this.#isLive ? this.track.newestDelivered : undefined;
    return delivered && delivered.index >= this.#startIndex ? delivered : this.#caughtUp;
  }
}

/** The viewer's clock keeps its pace, unless the first timestamp would then not be above the last one. */
function offsetAfter({ clock, usedTimestamp }: Departure, track: Track, firstTimestamp: number, atMs: number): number {
  const ticksPerMs = CODECS[track.codec].clockRate / 1000;
  const inStep = clock.timestamp + Math.round((atMs - clock.atMs) * ticksPerMs) - liveTimestampOf(track, atMs);
  return Math.max(inStep, usedTimestamp + ticksPerMs - firstTimestamp);
}

/** By the packets that are delayed least, since a keyframe is slow to make and to send. */
function liveTimestampOf(track: Track, atMs: number): number {
  const epochMs = track.clock.epochByArrivalMs;
  return epochMs === undefined
    ? track.clockAt(atMs)
    : Math.round(((atMs - epochMs) * CODECS[track.codec].clockRate) / 1000);
}
