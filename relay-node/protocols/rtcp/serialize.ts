import { roundUpToWord, vector } from '../bytes.ts';
import { FEEDBACK_FORMAT, PACKET_TYPE, type RawRtcp, type ReceptionReport, type RtcpPacket } from './packet.ts';

const CNAME_ITEM = 1;

export function serializeRtcp(packets: readonly RtcpPacket[]): Buffer {
  return Buffer.concat(packets.map((packet) => serializeRaw(toRaw(packet))));
}

/** A source description with the one item that every compound packet must carry (RFC 3550 §6.5.1). */
export function cnamePacket(ssrc: number, cname: string): RawRtcp {
  const chunk = Buffer.concat([words([ssrc]), Buffer.of(CNAME_ITEM), vector(1, Buffer.from(cname))]);
  return raw(PACKET_TYPE.sourceDescription, 1, Buffer.concat([chunk], roundUpToWord(chunk.length + 1)));
}

function toRaw(packet: RtcpPacket): RawRtcp {
  switch (packet.type) {
    case 'sender-report': {
      const { ssrc, ntp, rtpTimestamp, packetCount, octetCount, reports } = packet;
      const body = words([ssrc, ...ntp, rtpTimestamp, packetCount, octetCount, ...reports.flatMap(reportWords)]);
      return raw(PACKET_TYPE.senderReport, reports.length, body);
    }
    case 'receiver-report': {
      const body = words([packet.ssrc, ...packet.reports.flatMap(reportWords)]);
      return raw(PACKET_TYPE.receiverReport, packet.reports.length, body);
    }
    case 'nack': {
      const body = words([packet.ssrc, packet.mediaSsrc, ...lostWords(packet.sequenceNumbers)]);
      return raw(PACKET_TYPE.transportFeedback, FEEDBACK_FORMAT.nack, body);
    }
    case 'pli':
      return raw(PACKET_TYPE.payloadFeedback, FEEDBACK_FORMAT.pli, words([packet.ssrc, packet.mediaSsrc]));
    case 'fir': {
      const entries = packet.requests.flatMap(({ ssrc, sequenceNumber }) => [ssrc, sequenceNumber << 24]);
      return raw(PACKET_TYPE.payloadFeedback, FEEDBACK_FORMAT.fir, words([packet.ssrc, 0, ...entries]));
    }
    case 'raw':
      return packet;
  }
}

function raw(packetType: number, count: number, body: Buffer): RawRtcp {
  return { type: 'raw', packetType, count, body };
}

function serializeRaw({ packetType, count, body }: RawRtcp): Buffer {
  const length = roundUpToWord(body.length);
  const padding = length - body.length;
  const bytes = Buffer.allocUnsafe(4 + length).fill(0);
  bytes[0] = 0x80 | (padding > 0 ? 0x20 : 0) | count;
  bytes[1] = packetType;
  bytes.writeUInt16BE(length / 4, 2);
  body.copy(bytes, 4);
  if (padding > 0) bytes[bytes.length - 1] = padding;
  return bytes;
}

/** Each value modulo 2^32. */
function words(values: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [position, value] of values.entries()) bytes.writeUInt32BE(value >>> 0, 4 * position);
  return bytes;
}

function reportWords(report: ReceptionReport): number[] {
  const lost = Math.max(-0x800000, Math.min(0x7fffff, report.packetsLost));
  const { ssrc, fractionLost, highestSequence, jitter, lastSenderReport, delaySinceSenderReport } = report;
  const loss = (fractionLost << 24) | (lost & 0xffffff);
  return [ssrc, loss, highestSequence, jitter, lastSenderReport, delaySinceSenderReport];
}

function lostWords(sequenceNumbers: readonly number[]): number[] {
  const entries: { first: number; following: number }[] = [];
  for (const sequenceNumber of sequenceNumbers) {
    const entry = entries.at(-1);
    const distance = entry ? (sequenceNumber - entry.first) & 0xffff : 0;
    if (entry && distance >= 1 && distance <= 16) entry.following |= 1 << (distance - 1);
    else entries.push({ first: sequenceNumber, following: 0 });
  }
  return entries.map(({ first, following }) => (first << 16) | following);
}
