import { unlessMalformed } from '../malformed.ts';
import { SEQUENCE_RANGE, unwrapNear, wrap } from '../wrapping.ts';
import { type RtpPacket, serializeRtp } from './packet.ts';
import { type Parity, parseParity, rebuild } from './ulpfec.ts';

/** Parity for a packet that is further back than this comes too late. libwebrtc keeps 192. */
export const FEC_WINDOW_PACKETS = 256;
/** Of those that lack two packets or more. The oldest makes room. */
export const MAX_WAITING_PARITIES = 48;

interface Waiting {
  readonly parity: Parity;
  readonly indices: readonly number[];
}

/** Rebuilds one stream's lost packets from those that came, and from parity. Each method returns what it has rebuilt. */
export class FecDecoder {
  readonly #ssrc: number;
  readonly #transportCcId: number | undefined;
  readonly #slots: ({ index: number; bytes: Buffer } | undefined)[] = [];
  readonly #waiting = new Set<Waiting>();
  #highest: number | undefined;

  constructor(ssrc: number, transportCcId: number | undefined) {
    this.#ssrc = ssrc;
    this.#transportCcId = transportCcId;
  }

  /** The packet as it was first sent, but out of its RED envelope. */
  addMedia(packet: RtpPacket): RtpPacket[] {
    this.#keep(this.#place(packet.sequenceNumber), packet);
    return this.#settle();
  }

  /** Throws `MalformedError`. */
  addParity({ sequenceNumber, payload }: RtpPacket): RtpPacket[] {
    const parity = parseParity(payload);
    const base = unwrapNear(parity.baseSequenceNumber, this.#place(sequenceNumber), SEQUENCE_RANGE);
    this.#waiting.add({ parity, indices: parity.offsets.map((offset) => base + offset) });
    const rebuilt = this.#settle();
    const [oldest] = this.#waiting;
    if (oldest && this.#waiting.size > MAX_WAITING_PARITIES) this.#waiting.delete(oldest);
    return rebuilt;
  }

  #place(sequenceNumber: number): number {
    const index = unwrapNear(sequenceNumber, this.#highest ?? sequenceNumber, SEQUENCE_RANGE);
    this.#highest = Math.max(this.#highest ?? index, index);
    return index;
  }

  #isInWindow(index: number): boolean {
    const age = (this.#highest ?? index) - index;
    return age >= 0 && age < FEC_WINDOW_PACKETS;
  }

  #keep(index: number, packet: RtpPacket): void {
    if (!this.#isInWindow(index)) return;
    // A sender fills in the transport-cc number after it has made its parity.
    const extensions = packet.extensions.map((extension) =>
      extension.id === this.#transportCcId ? { ...extension, data: Buffer.alloc(extension.data.length) } : extension,
    );
    this.#slots[wrap(index, FEC_WINDOW_PACKETS)] = { index, bytes: serializeRtp({ ...packet, extensions }) };
  }

  #recall(index: number): Buffer | undefined {
    const slot = this.#slots[wrap(index, FEC_WINDOW_PACKETS)];
    return slot?.index === index ? slot.bytes : undefined;
  }

  /** One rebuilt packet may complete another parity. */
  #settle(): RtpPacket[] {
    for (const waiting of this.#waiting) {
      const packet = this.#attempt(waiting);
      if (packet) return [packet, ...this.#settle()];
    }
    return [];
  }

  #attempt(waiting: Waiting): RtpPacket | undefined {
    const { parity, indices } = waiting;
    const missing = indices.filter((index) => !this.#recall(index));
    const isUsable = indices.every((index) => this.#isInWindow(index));
    if (isUsable && missing.length > 1) return undefined;
    this.#waiting.delete(waiting);
    const [index] = missing;
    if (!isUsable || index === undefined) return undefined;
    const others = indices.flatMap((other) => this.#recall(other) ?? []);
    const identity = { sequenceNumber: wrap(index, SEQUENCE_RANGE), ssrc: this.#ssrc };
    const packet = unlessMalformed(() => rebuild(parity, others, identity));
    if (packet) this.#keep(index, packet);
    return packet;
  }
}
