// The retransmission payload format (RFC 4588 §4): the original sequence number, then the original payload.
import { uint } from '../bytes.ts';
import type { RtpPacket } from './packet.ts';

type Identity = Pick<RtpPacket, 'ssrc' | 'payloadType'>;

export function wrapRtx(original: RtpPacket, rtx: Identity, sequenceNumber: number): RtpPacket {
  const payload = Buffer.concat([uint(2, original.sequenceNumber), original.payload]);
  return { ...original, ssrc: rtx.ssrc, payloadType: rtx.payloadType, sequenceNumber, payload };
}

/** The original packet, or nothing for a padding probe. */
export function unwrapRtx(packet: RtpPacket, media: Identity): RtpPacket | undefined {
  if (packet.payload.length < 2) return undefined;
  return {
    ...packet,
    ssrc: media.ssrc,
    payloadType: media.payloadType,
    sequenceNumber: packet.payload.readUInt16BE(0),
    payload: packet.payload.subarray(2),
  };
}
