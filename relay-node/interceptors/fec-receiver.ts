import { createFrameCounter } from '../codecs/frame-counters.ts';
import { EMPTY } from '../protocols/bytes.ts';
import { unlessMalformed } from '../protocols/malformed.ts';
import { EXTENSION } from '../protocols/rtp/extensions.ts';
import { FecDecoder } from '../protocols/rtp/fec-decoder.ts';
import type { RtpPacket } from '../protocols/rtp/packet.ts';
import type { FecFormat } from '../protocols/rtp/payload-types.ts';
import { unwrapRed } from '../protocols/rtp/red.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { SEQUENCE_RANGE, wrap } from '../protocols/wrapping.ts';
import { Attributes, PARITY_SEEN_AT_MS, REBUILT, RETRANSMITTED } from './attributes.ts';
import { FrameSeams, type Vacancy } from './frame-seams.ts';
import type { IncomingStream, Interceptor, RtpHandler, SessionContext } from './interceptor.ts';

/**
 * Takes a publisher's video out of RED, and rebuilds lost packets from ULPFEC. From here on a stream has one payload type,
 * and an empty packet stands wherever parity had a sequence number.
 */
export function fecReceiver(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'publish') return undefined;
  return {
    bindIncomingRtp(stream, next) {
      const { fec } = stream;
      if (!fec) return undefined;
      // Many that agree to FEC never send it, such as a browser with H.264 and NACK.
      let repair: Repair | undefined;
      return (packet, attributes) => {
        if (packet.payloadType !== stream.payloadType) repair ??= new Repair(session, stream, fec, next);
        if (repair) repair.receive(packet, attributes);
        else next(packet, attributes);
      };
    },
  };
}

interface Outgoing {
  readonly index: number;
  readonly packet: RtpPacket;
  readonly attributes: Attributes;
}

class Repair {
  readonly #session: SessionContext;
  readonly #stream: IncomingStream;
  readonly #fec: FecFormat;
  readonly #next: RtpHandler;
  readonly #log = new SequenceLog();
  readonly #decoder: FecDecoder;
  readonly #seams: FrameSeams;
  readonly #outgoing: Outgoing[] = [];

  constructor(session: SessionContext, stream: IncomingStream, fec: FecFormat, next: RtpHandler) {
    this.#session = session;
    this.#stream = stream;
    this.#fec = fec;
    this.#next = next;
    this.#decoder = new FecDecoder(stream.ssrc, stream.extensions.get(EXTENSION.transportCc));
    this.#seams = new FrameSeams(createFrameCounter(stream.codec));
  }

  /** A packet that cannot be read counts as lost. */
  receive(received: RtpPacket, attributes: Attributes): void {
    const isWrapped = received.payloadType === this.#fec.redPayloadType && received.payload.length > 0;
    const packet = isWrapped ? unlessMalformed(() => unwrapRed(received)) : received;
    if (!packet) return;
    const isMedia = packet.payloadType === this.#stream.payloadType && packet.payload.length > 0;
    this.#admit(isMedia ? packet : this.#emptied(packet), attributes);
    for (const rebuilt of this.#decode(packet, attributes)) {
      if (rebuilt.payloadType !== this.#stream.payloadType) continue;
      if (this.#admit(rebuilt, new Attributes().set(REBUILT, true))) this.#session.statistics.packetsRebuilt++;
    }
    // In order, so that what has just been made good never shows as a gap.
    const outgoing = this.#outgoing.splice(0).sort((a, b) => a.index - b.index);
    for (const entry of outgoing) this.#next(entry.packet, entry.attributes);
  }

  #decode(packet: RtpPacket, attributes: Attributes): RtpPacket[] {
    if (packet.payloadType === this.#fec.ulpfecPayloadType) {
      this.#session.statistics.parityPackets++;
      this.#stream.attributes.set(PARITY_SEEN_AT_MS, this.#session.nowMs());
      return unlessMalformed(() => this.#decoder.addParity(packet)) ?? [];
    }
    // RTX has header extensions of its own, and parity covers those of the original.
    return attributes.get(RETRANSMITTED) ? [] : this.#decoder.addMedia(packet);
  }

  /** Returns false if its sequence number has been passed on already. */
  #admit(packet: RtpPacket, attributes: Attributes): boolean {
    const index = this.#log.record(packet.sequenceNumber)?.index;
    if (index === undefined) return false;
    this.#outgoing.push({ index, packet, attributes });
    if (packet.payload.length > 0) for (const vacancy of this.#seams.add(index, packet)) this.#fill(vacancy, packet);
    return true;
  }

  #fill({ index, timestamp }: Vacancy, neighbour: RtpPacket): void {
    const filler = this.#emptied({ ...neighbour, sequenceNumber: wrap(index, SEQUENCE_RANGE), timestamp });
    this.#admit(filler, new Attributes().set(REBUILT, true));
  }

  #emptied(packet: RtpPacket): RtpPacket {
    return { ...packet, payloadType: this.#stream.payloadType, marker: false, extensions: [], payload: EMPTY };
  }
}
