// The payload format for redundant data (RFC 2198). For video, WebRTC uses it only as an envelope, in which media and
// parity share one payload type and one numbering.
import { ByteReader } from '../bytes.ts';
import type { RtpPacket } from './packet.ts';

export const RED_HEADER_BYTES = 1;
const IS_REDUNDANT = 0x80;

export function wrapRed(packet: RtpPacket, payloadType: number): RtpPacket {
  return { ...packet, payloadType, payload: Buffer.concat([Buffer.of(packet.payloadType), packet.payload]) };
}

/** The primary block. Redundant ones have no sequence number, so they are passed over. Throws `MalformedError`. */
export function unwrapRed(packet: RtpPacket): RtpPacket {
  const reader = new ByteReader(packet.payload);
  let redundantBytes = 0;
  let header = reader.uint(1);
  for (; header & IS_REDUNDANT; header = reader.uint(1)) redundantBytes += reader.uint(3) & 0x3ff;
  reader.bytes(redundantBytes);
  return { ...packet, payloadType: header, payload: reader.rest() };
}
