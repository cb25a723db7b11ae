import { MalformedError } from '../malformed.ts';
import { unwrapNear } from '../wrapping.ts';
import { type Sack, type Terms, TSN_RANGE } from './chunks.ts';
import { Congestion } from './congestion.ts';
import { Outstanding, type Sent } from './outstanding.ts';
import type { PacketWriter } from './packet-writer.ts';
import type { SendQueue } from './send-queue.ts';

/** Whatever the windows allow: about a megabyte. */
const MAX_OUTSTANDING_CHUNKS = 1_024;
/** In a row, with no SACK between them. They take over half a minute. */
const MAX_TIMEOUTS = 10;

/** Decides what DATA leaves when: within both windows, repairs first, and none that has been given up. */
export class Sender {
  readonly #queue: SendQueue;
  readonly #outstanding: Outstanding;
  readonly #congestion = new Congestion();
  readonly #canForward: boolean;
  #peerWindowBytes: number;
  #timeoutAtMs = Number.POSITIVE_INFINITY;
  #timeouts = 0;
  #sentAtMs = 0;
  /** Losses up to this TSN are of one episode, and shrink the window once. */
  #recoveryTsn = Number.NEGATIVE_INFINITY;
  /** The first repair of an episode does not wait for the window. */
  #isRepairUrgent = false;
  #isForwardDue = false;

  constructor(queue: SendQueue, firstTsn: number, peer: Terms) {
    this.#queue = queue;
    this.#outstanding = new Outstanding(firstTsn);
    this.#canForward = peer.canForward;
    this.#peerWindowBytes = peer.windowBytes;
  }

  get deadlineMs(): number {
    return this.#timeoutAtMs;
  }

  get timeoutMs(): number {
    return this.#congestion.timeoutMs;
  }

  get hasFailed(): boolean {
    return this.#timeouts > MAX_TIMEOUTS;
  }

  /** Every TSN up to this one has arrived, or been skipped. */
  get ackPoint(): number {
    return this.#outstanding.ackPoint;
  }

  /** The peer has had all that there was for this stream. */
  isDoneWith(streamId: number): boolean {
    return !this.#queue.has(streamId) && this.#outstanding.chunks.every(({ chunk }) => chunk.streamId !== streamId);
  }

  /** Throws `MalformedError`. */
  receive({ cumulativeTsn, windowBytes, blocks }: Sack, nowMs: number): void {
    const outstanding = this.#outstanding;
    const { ackPoint: before, flightBytes } = outstanding;
    const ackPoint = unwrapNear(cumulativeTsn, before, TSN_RANGE);
    if (ackPoint >= outstanding.nextTsn) throw new MalformedError('a SACK acknowledges what was never sent');
    if (ackPoint < before) return;
    const { bytes, latest, lost } = outstanding.acknowledge(ackPoint, blocks);
    this.#peerWindowBytes = windowBytes;
    this.#timeouts = 0;
    if (latest?.transmissions === 1) this.#congestion.noteRoundTrip(nowMs - latest.sentAtMs);
    if (ackPoint > before && ackPoint >= this.#recoveryTsn) this.#congestion.noteAcknowledged(bytes, flightBytes);
    if (lost.length > 0 && ackPoint >= this.#recoveryTsn) {
      this.#congestion.noteLoss();
      this.#recoveryTsn = outstanding.nextTsn - 1;
      this.#isRepairUrgent = true;
    }
    for (const sent of lost) this.#lose(sent, nowMs);
    // A FORWARD-TSN is answered with a SACK, so one for every SACK would never end while the peer lags.
    if (ackPoint > before || bytes > 0) this.#isForwardDue = true;
    if (ackPoint > before) this.#restartTimer(nowMs);
  }

  fill(packet: PacketWriter, nowMs: number): void {
    if (nowMs >= this.#timeoutAtMs) this.#timeOut(nowMs);
    if (this.#outstanding.chunks.length === 0) this.#congestion.noteIdle(nowMs - this.#sentAtMs);
    for (let lost = this.#outstanding.firstLost; lost && this.#isSpent(lost, nowMs); lost = this.#outstanding.firstLost)
      this.#lose(lost, nowMs);
    const forward = this.#isForwardDue && this.#outstanding.forwardTsn();
    this.#isForwardDue = forward ? !packet.add(forward) : false;
    if (this.#outstanding.flightBytes < this.#congestion.windowBytes || this.#isRepairUrgent)
      this.#addData(packet, nowMs);
  }

  #addData(packet: PacketWriter, nowMs: number): void {
    const outstanding = this.#outstanding;
    for (let lost = outstanding.firstLost; lost; lost = outstanding.firstLost) {
      if (this.#isSpent(lost, nowMs) || !packet.add(lost.chunk)) return;
      this.#isRepairUrgent = false;
      this.#transmit(lost, nowMs);
    }
    this.#isRepairUrgent = false;
    while (
      outstanding.flightBytes < this.#congestion.windowBytes &&
      outstanding.chunks.length < MAX_OUTSTANDING_CHUNKS
    ) {
      // One chunk may always be out, which finds out when a closed window has opened (RFC 9260 §6.1).
      const peerRoom =
        outstanding.chunks.length > 0 ? this.#peerWindowBytes - outstanding.flightBytes : packet.roomForData;
      const fragment = this.#queue.cut(outstanding.nextTsn, Math.min(packet.roomForData, peerRoom), nowMs);
      if (!fragment) return;
      packet.add(fragment.chunk);
      this.#transmit(outstanding.add(fragment), nowMs);
    }
  }

  #transmit(sent: Sent, nowMs: number): void {
    this.#outstanding.transmit(sent, nowMs);
    this.#sentAtMs = nowMs;
    if (sent === this.#outstanding.chunks[0]) this.#restartTimer(nowMs);
  }

  #timeOut(nowMs: number): void {
    const { chunks } = this.#outstanding;
    // A peer that still lacks the first, which it once reported, has thrown away what it had.
    const hasReneged = chunks[0]?.state === 'acknowledged';
    for (const sent of [...chunks]) if (sent.state === 'flying' || hasReneged) this.#lose(sent, nowMs);
    this.#congestion.noteTimeout();
    this.#recoveryTsn = Number.NEGATIVE_INFINITY;
    this.#timeouts++;
    this.#isForwardDue = true;
    this.#restartTimer(nowMs);
  }

  #lose(sent: Sent, nowMs: number): void {
    if (sent.state === 'abandoned') return;
    if (this.#isSpent(sent, nowMs)) {
      this.#outstanding.abandon(sent, this.#queue.abandon(sent.message));
      this.#isForwardDue = true;
    } else {
      this.#outstanding.mark(sent, 'lost');
    }
  }

  /** It is not to be sent again. */
  #isSpent({ message, transmissions }: Sent, nowMs: number): boolean {
    return this.#canForward && (transmissions > message.maxRetransmits || nowMs > message.expiresAtMs);
  }

  #restartTimer(nowMs: number): void {
    this.#timeoutAtMs = this.#outstanding.chunks.length > 0 ? nowMs + this.timeoutMs : Number.POSITIVE_INFINITY;
  }
}
