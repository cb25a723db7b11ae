import { uint } from '../protocols/bytes.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../protocols/rtp/extensions.ts';
import { FecEncoder } from '../protocols/rtp/fec-encoder.ts';
import { type RtpPacket, serializeRtp } from '../protocols/rtp/packet.ts';
import type { FecFormat } from '../protocols/rtp/payload-types.ts';
import { RED_HEADER_BYTES, wrapRed } from '../protocols/rtp/red.ts';
import { type Arrival, SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { SequenceMap } from '../protocols/rtp/sequence-map.ts';
import { MAX_PARITY_HEADER_BYTES } from '../protocols/rtp/ulpfec.ts';
import { SEQUENCE_RANGE, wrap } from '../protocols/wrapping.ts';
import { Attributes, PARITY_SHARE } from './attributes.ts';
import type { Interceptor, OutgoingStream, RtpHandler, SessionContext } from './interceptor.ts';
import { observeReports } from './observe.ts';
import { ParityRate } from './parity-rate.ts';

/** With the headers of UDP and IPv6, it fits a tunnel's MTU of 1,400. */
export const MAX_FEC_DATAGRAM_BYTES = 1_350;
/** A parity packet's own header extensions, the sequence number that RTX adds, and the longest SRTP tag. */
const WRAPPING_BYTES = 28 + 2 + 16;
const MAX_PROTECTED_BYTES = MAX_FEC_DATAGRAM_BYTES - WRAPPING_BYTES - RED_HEADER_BYTES - MAX_PARITY_HEADER_BYTES;

/** What is known of one SSRC. It outlasts a change of codec or of stream. */
interface Line {
  readonly rate: ParityRate;
  /** After the highest that has been passed on. */
  nextIndex?: number;
}

/** Sends a viewer's video in RED, with as much ULPFEC as the loss that the viewer reports calls for. */
export function fecSender(session: SessionContext): Interceptor | undefined {
  if (session.action !== 'play' || !session.usesFec) return undefined;
  const lines = new Map<number, Line>();
  return {
    bindOutgoingRtp(stream, next) {
      // Once parity has taken sequence numbers, even a codec that has none must be renumbered.
      if (stream.fec && !lines.has(stream.ssrc)) lines.set(stream.ssrc, { rate: new ParityRate() });
      const line = lines.get(stream.ssrc);
      const protection = line && new Protection(session, stream, line, next);
      return protection && ((packet, attributes) => protection.send(packet, attributes));
    },
    bindIncomingRtcp: (next) =>
      observeReports(next, (report) => lines.get(report.ssrc)?.rate.read(report, session.nowMs())),
  };
}

class Protection {
  readonly #session: SessionContext;
  readonly #stream: OutgoingStream;
  readonly #line: Line;
  readonly #next: RtpHandler;
  readonly #log = new SequenceLog();
  readonly #numbering = new SequenceMap();
  readonly #encoder = new FecEncoder();

  constructor(session: SessionContext, stream: OutgoingStream, line: Line, next: RtpHandler) {
    this.#session = session;
    this.#stream = stream;
    this.#line = line;
    this.#next = next;
    if (stream.fec) stream.attributes.set(PARITY_SHARE, () => line.rate.shareAt(session.nowMs()));
  }

  send(given: RtpPacket, attributes: Attributes): void {
    const arrival = this.#log.record(given.sequenceNumber);
    const index = arrival && this.#numbering.locate(arrival, this.#line.nextIndex ?? arrival.index);
    if (!arrival || index === undefined) return;
    const packet = { ...given, sequenceNumber: wrap(index, SEQUENCE_RANGE) };
    const bytes = this.#asItWillLeave(packet);
    const { fec } = this.#stream;
    const isProtected = fec && packet.payload.length > 0 && bytes.length <= MAX_PROTECTED_BYTES;
    this.#next(isProtected ? wrapRed(packet, fec.redPayloadType) : packet, attributes);
    if (arrival.order === 'late') return;

    this.#line.nextIndex = index + 1;
    const overhead = this.#line.rate.shareAt(this.#session.nowMs());
    if (isProtected && overhead > 0) this.#encoder.add(index, bytes, overhead);
    if (fec && packet.marker) this.#sendParity(fec, packet, arrival, index + 1);
  }

  /** A transport-cc number is appended after the chain. The viewer sums that too, as zero. */
  #asItWillLeave(packet: RtpPacket): Buffer {
    const id = this.#stream.extensions.get(EXTENSION.transportCc);
    const stamp = id === undefined ? [] : [{ id, data: uint(2, 0) }];
    return serializeRtp({ ...packet, extensions: [...packet.extensions, ...stamp] });
  }

  #sendParity(fec: FecFormat, last: RtpPacket, arrival: Arrival, firstIndex: number): void {
    const payloads = this.#encoder.endFrame();
    if (payloads.length === 0) return;
    this.#numbering.shiftAfter(arrival, payloads.length);
    this.#line.nextIndex = firstIndex + payloads.length;
    this.#session.statistics.parityPackets += payloads.length;

    const stream = this.#stream;
    const ofMedia = FORWARDED_EXTENSIONS.map((uri) => stream.extensions.get(uri));
    const extensions = last.extensions.filter(({ id }) => !ofMedia.includes(id));
    const header = { ...last, marker: false, payloadType: fec.ulpfecPayloadType, extensions };
    for (const [place, payload] of payloads.entries()) {
      const sequenceNumber = wrap(firstIndex + place, SEQUENCE_RANGE);
      this.#next(wrapRed({ ...header, sequenceNumber, payload }, fec.redPayloadType), new Attributes());
      // libwebrtc shows no H.264 after a gap, even one that held only parity, and nothing protects parity itself.
      if (stream.codec === 'H264') stream.resendEmpty?.(sequenceNumber);
    }
  }
}
