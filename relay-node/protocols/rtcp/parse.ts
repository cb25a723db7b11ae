import { ByteReader } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { FEEDBACK_FORMAT, PACKET_TYPE, type RawRtcp, type ReceptionReport, type RtcpPacket } from './packet.ts';

/** Parses a compound or reduced-size (RFC 5506) datagram. */
export function parseRtcp(bytes: Buffer): RtcpPacket[] {
  return new ByteReader(bytes).each((reader) => interpret(readRaw(reader)));
}

function readRaw(reader: ByteReader): RawRtcp {
  const first = reader.uint(1);
  if (first >> 6 !== 2) throw new MalformedError('not RTCP version 2');
  const packetType = reader.uint(1);
  const padded = reader.bytes(4 * reader.uint(2));
  const padding = first & 0x20 ? (padded.at(-1) ?? 0) : 0;
  if (padding > padded.length) throw new MalformedError('the RTCP padding is longer than the packet');
  return { type: 'raw', packetType, count: first & 0x1f, body: padded.subarray(0, padded.length - padding) };
}

function interpret(raw: RawRtcp): RtcpPacket {
  const { packetType, count } = raw;
  const body = new ByteReader(raw.body);
  if (packetType === PACKET_TYPE.senderReport) {
    return {
      type: 'sender-report',
      ssrc: body.uint(4),
      ntp: [body.uint(4), body.uint(4)],
      rtpTimestamp: body.uint(4),
      packetCount: body.uint(4),
      octetCount: body.uint(4),
      reports: readReports(body, count),
    };
  }
  if (packetType === PACKET_TYPE.receiverReport) {
    return { type: 'receiver-report', ssrc: body.uint(4), reports: readReports(body, count) };
  }
  if (packetType === PACKET_TYPE.transportFeedback && count === FEEDBACK_FORMAT.nack) {
    return { type: 'nack', ssrc: body.uint(4), mediaSsrc: body.uint(4), sequenceNumbers: body.each(readLost).flat() };
  }
  if (packetType === PACKET_TYPE.payloadFeedback && count === FEEDBACK_FORMAT.pli) {
    return { type: 'pli', ssrc: body.uint(4), mediaSsrc: body.uint(4) };
  }
  if (packetType === PACKET_TYPE.payloadFeedback && count === FEEDBACK_FORMAT.fir) {
    const ssrc = body.uint(4);
    body.uint(4);
    const requests = body.each((entry) => ({ ssrc: entry.uint(4), sequenceNumber: entry.uint(4) >>> 24 }));
    return { type: 'fir', ssrc, requests };
  }
  return raw;
}

function readReports(reader: ByteReader, count: number): ReceptionReport[] {
  return Array.from({ length: count }, () => ({
    ssrc: reader.uint(4),
    fractionLost: reader.uint(1),
    packetsLost: reader.bytes(3).readIntBE(0, 3),
    highestSequence: reader.uint(4),
    jitter: reader.uint(4),
    lastSenderReport: reader.uint(4),
    delaySinceSenderReport: reader.uint(4),
  }));
}

function readLost(reader: ByteReader): number[] {
  const first = reader.uint(2);
  const following = reader.uint(2);
  const lost = [first];
  for (let bit = 0; bit < 16; bit++) {
    if (following & (1 << bit)) lost.push((first + bit + 1) & 0xffff);
  }
  return lost;
}
