import type { SendControl } from './control.ts';
import type { RoundTrip } from './round-trip.ts';

export const ACK_INTERVAL_MS = 10;
const LIGHT_ACK_PACKETS = 64;
const MAX_ACK_NUMBER = 2 ** 31 - 1;
/** ACKs that await their ACKACK: five seconds' worth. The oldest is forgotten. */
const MAX_PENDING_ACKS = 512;
/** With less room than this the sender may be waiting for more, so it is told of any. */
const LOW_ROOM_PACKETS = 1_024;
const RATE_WINDOW_MS = 1_000;

/** What an ACK says of the receive buffer. */
export interface ReceiveProgress {
  /** The first packet that is still wanted. */
  readonly wanted: number;
  readonly availablePackets: number;
}

/** Sends ACKs, and times their ACKACKs (draft-sharabayko-srt §4.8.1). It is silent while there is no news. */
export class Acknowledger {
  readonly #progress: ReceiveProgress;
  readonly #roundTrip: RoundTrip;
  readonly #sendControl: SendControl;
  /** When each was sent, oldest first. */
  readonly #pending = new Map<number, number>();
  #ackNumber = 0;
  #sentAtMs: number;
  #told: ReceiveProgress;
  #packetsSinceAck = 0;
  #tally = { sinceMs: 0, packets: 0, bytes: 0 };
  #rates = { packetsPerSecond: 0, bytesPerSecond: 0 };

  constructor(progress: ReceiveProgress, roundTrip: RoundTrip, sendControl: SendControl, startMs: number) {
    this.#progress = progress;
    this.#roundTrip = roundTrip;
    this.#sendControl = sendControl;
    this.#sentAtMs = startMs - ACK_INTERVAL_MS;
    this.#told = { wanted: progress.wanted, availablePackets: progress.availablePackets };
  }

  get deadlineMs(): number {
    const { wanted, availablePackets } = this.#told;
    const hasMoreRoom = availablePackets < LOW_ROOM_PACKETS && this.#progress.availablePackets > availablePackets;
    if (hasMoreRoom || this.#progress.wanted !== wanted) return this.#sentAtMs + ACK_INTERVAL_MS;
    if (!this.#pending.has(this.#ackNumber)) return Number.POSITIVE_INFINITY;
    return this.#sentAtMs + ACK_INTERVAL_MS + this.#roundTrip.timeoutMs;
  }

  /** For each packet that the buffer has taken. */
  count(payloadBytes: number, nowMs: number): void {
    if (this.#tally.packets++ === 0) this.#tally.sinceMs = nowMs;
    this.#tally.bytes += payloadBytes;
    if (++this.#packetsSinceAck % LIGHT_ACK_PACKETS !== 0) return;
    this.#sendControl({ type: 'lightAck', sequenceNumber: this.#progress.wanted }, nowMs);
  }

  advance(nowMs: number): void {
    if (nowMs < this.deadlineMs) return;
    const { wanted, availablePackets } = this.#progress;
    const ackNumber = (this.#ackNumber % MAX_ACK_NUMBER) + 1;
    this.#ackNumber = ackNumber;
    this.#sentAtMs = nowMs;
    this.#told = { wanted, availablePackets };
    this.#packetsSinceAck = 0;
    this.#pending.set(ackNumber, nowMs);
    if (this.#pending.size > MAX_PENDING_ACKS) this.#pending.delete(this.#pending.keys().next().value ?? ackNumber);
    this.#updateRates(nowMs);
    const rttUs = Math.round(1_000 * this.#roundTrip.rttMs);
    const rttVarianceUs = Math.round(1_000 * this.#roundTrip.varianceMs);
    this.#sendControl(
      { type: 'ack', ackNumber, sequenceNumber: wanted, rttUs, rttVarianceUs, availablePackets, ...this.#rates },
      nowMs,
    );
  }

  receiveAckAck(ackNumber: number, nowMs: number): void {
    const sentAtMs = this.#pending.get(ackNumber);
    if (sentAtMs === undefined) return;
    this.#pending.delete(ackNumber);
    this.#roundTrip.measure(nowMs - sentAtMs);
  }

  #updateRates(nowMs: number): void {
    const { sinceMs, packets, bytes } = this.#tally;
    if (nowMs - sinceMs < RATE_WINDOW_MS) return;
    const perSecond = (count: number): number => Math.round((1_000 * count) / (nowMs - sinceMs));
    this.#rates = { packetsPerSecond: perSecond(packets), bytesPerSecond: perSecond(bytes) };
    this.#tally = { sinceMs: nowMs, packets: 0, bytes: 0 };
  }
}
