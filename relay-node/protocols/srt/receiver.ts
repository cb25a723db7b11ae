import { unwrapNear } from '../wrapping.ts';
import { Acknowledger } from './acknowledger.ts';
import type { SendControl, SequenceRange } from './control.ts';
import { Decrypter } from './encryption.ts';
import { LossList } from './loss-list.ts';
import type { Agreement } from './negotiation.ts';
import { type DataPacket, KEY, OVERHEAD_BYTES, SRT_SEQUENCE_RANGE } from './packet.ts';
import { PacketWindow } from './packet-window.ts';
import { PeerClock } from './peer-clock.ts';
import type { RoundTrip } from './round-trip.ts';
import type { ReceiveCounts } from './statistics.ts';

/**
 * The span of sequence numbers that can wait for delivery, as in libsrt. The sender is told how much is free. If it
 * sends beyond that, the oldest packets are delivered early and the gaps among them given up.
 */
export const MAX_RECEIVE_PACKETS = 8_192;
/** A packet stamped further ahead than this is due as if it were not, so that it cannot hold up the rest. */
const MAX_EARLINESS_MS = 1_000;
const MIN_NAK_INTERVAL_MS = 5;
const LOSS_RANGE_BYTES = 8;

export interface ReceiverOutput {
  readonly sendControl: SendControl;
  deliver(payload: Buffer, droppedBefore: number): void;
}

/** Delivers packets in order and on time, and asks for the missing (draft-sharabayko-srt §4.5, §4.6, §4.8). */
export class Receiver {
  readonly counts: ReceiveCounts = {
    packets: 0,
    bytes: 0,
    lost: 0,
    retransmitted: 0,
    dropped: 0,
    redundant: 0,
    undecryptable: 0,
    overflows: 0,
    keyRefreshes: 0,
  };
  readonly clock: PeerClock;
  readonly #agreement: Agreement;
  readonly #roundTrip: RoundTrip;
  readonly #output: ReceiverOutput;
  readonly #window: PacketWindow<{ readonly payload: Buffer; readonly dueMs: number }>;
  readonly #losses = new LossList();
  readonly #acknowledger: Acknowledger;
  readonly #decrypter: Decrypter | undefined;
  /** The first packet that is held. Infinite when there is none. */
  #firstHeld = Number.POSITIVE_INFINITY;
  #droppedSinceDelivery = 0;

  constructor(agreement: Agreement, roundTrip: RoundTrip, output: ReceiverOutput) {
    this.#agreement = agreement;
    this.#roundTrip = roundTrip;
    this.#output = output;
    this.clock = new PeerClock(agreement.peerStartMs);
    this.#window = new PacketWindow(agreement.initialSequenceNumber);
    this.#decrypter = agreement.keys && new Decrypter(agreement.keys);
    this.#acknowledger = new Acknowledger(this, roundTrip, output.sendControl, agreement.startMs);
  }

  get wanted(): number {
    return this.#losses.first ?? this.#window.end;
  }

  get availablePackets(): number {
    return MAX_RECEIVE_PACKETS - (this.wanted - this.#window.first);
  }

  get bufferedPackets(): number {
    return this.#window.size;
  }

  get deadlineMs(): number {
    return Math.min(this.#deliveryMs, this.#nakMs, this.#acknowledger.deadlineMs);
  }

  receiveData(packet: DataPacket, nowMs: number): void {
    const { counts } = this;
    const window = this.#window;
    const sequenceNumber = unwrapNear(packet.sequenceNumber, window.end, SRT_SEQUENCE_RANGE);
    if (sequenceNumber < window.first || window.get(sequenceNumber)) {
      counts.redundant++;
      return;
    }
    const payload = this.#decrypt(packet);
    if (!payload) {
      // It will be asked for again, by when its key may have come.
      counts.undecryptable++;
      return;
    }
    counts.packets++;
    counts.bytes += payload.length;
    if (packet.retransmitted) counts.retransmitted++;
    counts.lost += Math.max(0, sequenceNumber - window.end);

    if (sequenceNumber >= window.first + MAX_RECEIVE_PACKETS) this.#makeRoom(sequenceNumber - MAX_RECEIVE_PACKETS + 1);
    if (sequenceNumber > window.end) this.#reportGap({ first: window.end, last: sequenceNumber - 1 }, nowMs);
    else if (sequenceNumber < window.end) this.#losses.remove(sequenceNumber, sequenceNumber);
    const arrivalMs = Math.min(this.clock.arrivalMs(packet.timestampUs, nowMs), nowMs + MAX_EARLINESS_MS);
    window.set(sequenceNumber, { payload, dueMs: arrivalMs + this.#agreement.receiveLatencyMs });
    this.#firstHeld = Math.min(this.#firstHeld, sequenceNumber);
    this.#acknowledger.count(payload.length, nowMs);
  }

  receiveAckAck(ackNumber: number, nowMs: number): void {
    this.#acknowledger.receiveAckAck(ackNumber, nowMs);
  }

  /** Stops asking for these. Any that have come are still delivered. */
  receiveDropRequest({ first, last }: SequenceRange): void {
    const { end } = this.#window;
    this.#losses.remove(unwrapNear(first, end, SRT_SEQUENCE_RANGE), unwrapNear(last, end, SRT_SEQUENCE_RANGE));
  }

  /** Keys that cannot be unwrapped get no answer: on a refusal, which anyone could provoke, libsrt stops decrypting. */
  receiveKeyRequest(keyMaterial: Buffer, nowMs: number): void {
    const outcome = this.#decrypter?.refresh(keyMaterial, nowMs) ?? 'refused';
    if (outcome === 'new') this.counts.keyRefreshes++;
    if (outcome !== 'refused') this.#output.sendControl({ type: 'keyResponse', keyMaterial }, nowMs);
  }

  advance(nowMs: number): void {
    while (nowMs >= this.#deliveryMs) this.#deliverFirst();
    if (nowMs >= this.#nakMs) this.#repeatNak(nowMs);
    this.#acknowledger.advance(nowMs);
  }

  /** Delivers all that is held, without waiting. */
  flush(): void {
    while (this.#window.size > 0) this.#deliverFirst();
  }

  clear(): void {
    this.#window.advanceTo(this.#window.end);
    this.#firstHeld = Number.POSITIVE_INFINITY;
  }

  get #deliveryMs(): number {
    return this.#window.get(this.#firstHeld)?.dueMs ?? Number.POSITIVE_INFINITY;
  }

  /** Twice in a round trip, so that a latency of four round trips gives a packet six or seven chances. */
  get #nakIntervalMs(): number {
    return Math.max(this.#roundTrip.rttMs / 2, MIN_NAK_INTERVAL_MS);
  }

  get #nakMs(): number {
    return this.#losses.oldestReportMs + this.#nakIntervalMs;
  }

  #decrypt(packet: DataPacket): Buffer | undefined {
    if (this.#decrypter) return this.#decrypter.decrypt(packet);
    return packet.keyFlags === KEY.none ? packet.payload : undefined;
  }

  #reportGap(gap: SequenceRange, nowMs: number): void {
    this.#losses.add(gap, nowMs);
    this.#output.sendControl({ type: 'nak', losses: [gap] }, nowMs);
  }

  #repeatNak(nowMs: number): void {
    // Gaps that are nearly due go along, to save packets.
    const stale = this.#losses.takeStale(nowMs - 0.75 * this.#nakIntervalMs, nowMs);
    const rangesPerNak = Math.floor((this.#agreement.mtuBytes - OVERHEAD_BYTES) / LOSS_RANGE_BYTES);
    for (let at = 0; at < stale.length; at += rangesPerNak) {
      this.#output.sendControl({ type: 'nak', losses: stale.slice(at, at + rangesPerNak) }, nowMs);
    }
  }

  #makeRoom(first: number): void {
    this.counts.overflows++;
    while (this.#firstHeld < first) this.#deliverFirst();
    this.#dropBefore(first);
  }

  #dropBefore(sequenceNumber: number): void {
    const { first } = this.#window;
    if (sequenceNumber <= first) return;
    this.counts.dropped += sequenceNumber - first;
    this.#droppedSinceDelivery += sequenceNumber - first;
    this.#losses.remove(first, sequenceNumber - 1);
    this.#window.advanceTo(sequenceNumber);
  }

  #deliverFirst(): void {
    const window = this.#window;
    const packet = window.get(this.#firstHeld);
    this.#dropBefore(this.#firstHeld);
    window.advanceTo(this.#firstHeld + 1);
    let next = window.first;
    while (next < window.end && !window.get(next)) next++;
    this.#firstHeld = next < window.end ? next : Number.POSITIVE_INFINITY;
    const droppedBefore = this.#droppedSinceDelivery;
    this.#droppedSinceDelivery = 0;
    if (packet) this.#output.deliver(packet.payload, droppedBefore);
  }
}
