// The two ways in which a track's packets reach a viewer. Both keep the rule that no two different packets are ever
// protected under one SRTP index.
import { Attributes } from '../../interceptors/attributes.ts';
import type { RtpHandler } from '../../interceptors/interceptor.ts';
import { type Rewrite, rewritePacket } from '../../kernel/send-kernel.ts';
import { ownCopy } from '../../protocols/bytes.ts';
import { PacketHistory } from '../../protocols/rtp/history.ts';
import { assertValidRtp, type RtpPacket } from '../../protocols/rtp/packet.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../../protocols/wrapping.ts';
import type { Stint } from '../../stream/playback/stint.ts';
import type { PacketReader, Traffic } from '../../stream/track.ts';
import type { OpenLane } from './fan-out.ts';
import type { Wire } from './wire.ts';

/** It sends one stint after another. */
export interface Delivery {
  readonly sent: Traffic;
  /** Runs the stint. The one before must have been stopped. */
  start(stint: Stint, rewrite: Rewrite): void;
  stop(): void;
  /** The packet with this sequence number as it was sent, but for its transport-cc number, and its SRTP index. */
  recall(sequenceNumber: number): { packet: RtpPacket; index: number } | undefined;
  onPathChanged(): void;
}

interface Running {
  readonly stint: Stint;
  readonly rewrite: Rewrite;
  lane: OpenLane;
  /** `before` is what the track had delivered by then. */
  live?: { firstIndex: number; before: Traffic; leave: () => void };
}

/** Through the send kernel. A track gives out each index once, and a stint's rewrite never changes. */
export class BatchedDelivery implements Delivery {
  readonly #wire: Wire;
  /** All but what the present stint has had live. */
  #counted: Traffic = { packets: 0, bytes: 0 };
  #running: Running | undefined;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  get sent(): Traffic {
    const { stint, live } = this.#running ?? {};
    const sum = (of: keyof Traffic): number =>
      this.#counted[of] + (stint && live ? stint.track.delivered[of] - live.before[of] : 0);
    return { packets: sum('packets'), bytes: sum('bytes') };
  }

  start(stint: Stint, rewrite: Rewrite): void {
    const { fanOut } = this.#wire;
    const running: Running = { stint, rewrite, lane: this.#wire.openLane(rewrite) };
    this.#running = running;
    stint.run({
      catchUp: (packets) => {
        fanOut.send(packets, [running.lane]);
        this.#counted.packets += packets.length;
        for (const { payload } of packets) this.#counted.bytes += payload.length;
      },
      goLive: (firstIndex) => {
        const leave = fanOut.add(stint.track, running.lane, firstIndex);
        running.live = { firstIndex, before: { ...stint.track.delivered }, leave };
      },
    });
  }

  stop(): void {
    if (!this.#running) return;
    this.#counted = this.sent;
    this.#running.live?.leave();
    this.#wire.fanOut.close(this.#running.lane);
    this.#running = undefined;
  }

  recall(sequenceNumber: number): { packet: RtpPacket; index: number } | undefined {
    if (!this.#running) return undefined;
    const { stint, rewrite } = this.#running;
    const index = unwrapNear(sequenceNumber, stint.highestIndex, SEQUENCE_RANGE);
    const packet = stint.recall(index - stint.indexOffset);
    return packet && { packet: rewritePacket(packet, rewrite), index };
  }

  onPathChanged(): void {
    const running = this.#running;
    if (!running) return;
    const { fanOut } = this.#wire;
    const { stint, rewrite, live } = running;
    live?.leave();
    fanOut.close(running.lane);
    running.lane = this.#wire.openLane(rewrite);
    if (live) live.leave = fanOut.add(stint.track, running.lane, live.firstIndex);
  }
}

interface Passing {
  /** What was sent up to here, in earlier stints, is of no more use to the viewer. */
  readonly usedIndex: number;
  stopReading?: () => void;
}

/** Packet by packet through interceptors, which may change, drop or add any, so it keeps a history of its own. */
export class InterceptedDelivery implements Delivery {
  readonly sent: Traffic;
  /** The head of the chain, which must end in `transmit`. */
  head: RtpHandler = (packet) => this.transmit(packet);
  readonly #wire: Wire;
  #history: PacketHistory<RtpPacket> | undefined;
  #running: Passing | undefined;

  constructor(wire: Wire, sentBefore: Traffic) {
    this.#wire = wire;
    this.sent = { ...sentBefore };
  }

  /** The highest SRTP index that has been used. An interceptor that adds packets takes it past the stint's. */
  get highestIndex(): number {
    return this.#history?.highest ?? -1;
  }

  /** Drops a packet whose sequence number has been used. */
  transmit(given: RtpPacket): void {
    assertValidRtp(given);
    // A copy, since the interceptor may reuse its buffers, and a retransmission must not differ.
    const extensions = given.extensions.map(({ id, data }) => ({ id, data: ownCopy(data) }));
    const packet = { ...given, ssrc: this.#wire.section.sending.ssrc, extensions, payload: ownCopy(given.payload) };
    const index = unwrapNear(packet.sequenceNumber, this.highestIndex, SEQUENCE_RANGE);
    if (!this.#history?.add(index, packet)) return;
    this.sent.packets++;
    this.sent.bytes += packet.payload.length;
    this.#wire.send(packet, index);
  }

  start(stint: Stint, rewrite: Rewrite): void {
    this.#history ??= new PacketHistory(stint.highestIndex);
    const running: Passing = { usedIndex: this.highestIndex };
    this.#running = running;
    const pass = (packets: readonly TrackPacket[]): void => {
      for (const packet of packets) this.head(rewritePacket(packet, rewrite), new Attributes());
    };
    stint.run({
      catchUp: pass,
      goLive: (firstIndex) => {
        const reader: PacketReader = (burst) => pass(burst.filter(({ index }) => index >= firstIndex));
        running.stopReading = () => stint.track.removeReader(reader);
        stint.track.addReader(reader);
      },
    });
  }

  stop(): void {
    this.#running?.stopReading?.();
    this.#running = undefined;
  }

  recall(sequenceNumber: number): { packet: RtpPacket; index: number } | undefined {
    const index = unwrapNear(sequenceNumber, this.highestIndex, SEQUENCE_RANGE);
    const packet = this.#running && index > this.#running.usedIndex ? this.#history?.get(index) : undefined;
    return packet && { packet, index };
  }

  onPathChanged(): void {}
}
