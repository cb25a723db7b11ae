// Receiver estimated maximum bitrate (draft-alvestrand-rmcat-remb §2.2).
import { uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { FEEDBACK_FORMAT, PACKET_TYPE, type RawRtcp } from './packet.ts';

const NAME = 'REMB';
const MANTISSA_BITS = 18;
/** Where the fields are in the body. */
const AT = { name: 8, count: 12, estimate: 13, ssrcs: 16 } as const;

/** Asks the sender of `ssrcs` to stay under a bitrate. */
export function rembPacket(ssrc: number, bitrateBps: number, ssrcs: readonly number[]): RawRtcp {
  const exponent = Math.max(0, Math.floor(Math.log2(bitrateBps)) + 1 - MANTISSA_BITS);
  const estimate = (exponent << MANTISSA_BITS) | Math.floor(bitrateBps / 2 ** exponent);
  const fields = [uint(4, ssrc), uint(4, 0), Buffer.from(NAME), uint(1, ssrcs.length), uint(3, estimate)];
  const body = Buffer.concat([...fields, ...ssrcs.map((each) => uint(4, each))]);
  return { type: 'raw', packetType: PACKET_TYPE.payloadFeedback, count: FEEDBACK_FORMAT.application, body };
}

/** In bits per second. Nothing for any other packet. */
export function readRemb({ packetType, count, body }: RawRtcp): number | undefined {
  if (packetType !== PACKET_TYPE.payloadFeedback || count !== FEEDBACK_FORMAT.application) return undefined;
  if (body.toString('latin1', AT.name, AT.count) !== NAME) return undefined;
  if (body.length < AT.ssrcs) throw new MalformedError('the REMB packet ends before its estimate');
  const estimate = body.readUIntBE(AT.estimate, 3);
  return (estimate % 2 ** MANTISSA_BITS) * 2 ** (estimate >> MANTISSA_BITS);
}
