// The payload of a parity packet (RFC 5109 §7): the exclusive or of some packets, from which any one of them can be
// rebuilt. Only level 0 is read and written, as in every WebRTC stack.
import { ByteReader, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { parseRtp, RTP_FIXED_HEADER_BYTES, type RtpPacket, serializeRtp } from './packet.ts';

/** How many sequence numbers one parity packet can cover. */
export const MAX_PARITY_SPAN = 48;
const SHORT_SPAN = 16;
const HAS_LONG_MASK = 0x40;
/** The padding flag, the extension flag and the count of contributing sources. */
const SUMMED_FLAGS = 0x3f;
const RTP_VERSION = 0x80;

/** The FEC header has the layout of an RTP header, with a length where the SSRC would begin. */
const HEADER = { sequenceNumber: 2, length: 8, bytes: 10 } as const;
/** With a protection length and a long mask. */
export const MAX_PARITY_HEADER_BYTES = HEADER.bytes + 2 + MAX_PARITY_SPAN / 8;

export interface Parity {
  readonly baseSequenceNumber: number;
  /** Of each packet that it covers, from the base, in order. */
  readonly offsets: readonly number[];
  /** The FEC header, then the sum of all that follows each packet's fixed header. */
  readonly sum: Buffer;
}

/** `packets` are serialized, and stand at `offsets`. */
export function makeParity(baseSequenceNumber: number, offsets: readonly number[], packets: readonly Buffer[]): Parity {
  const longest = Math.max(...packets.map(({ length }) => length));
  const sum = Buffer.alloc(HEADER.bytes + longest - RTP_FIXED_HEADER_BYTES);
  for (const packet of packets) add(sum, packet);
  return { baseSequenceNumber, offsets, sum };
}

export function serializeParity({ baseSequenceNumber, offsets, sum }: Parity): Buffer {
  const span = offsets.every((offset) => offset < SHORT_SPAN) ? SHORT_SPAN : MAX_PARITY_SPAN;
  const mask = offsets.reduce((bits, offset) => bits + 2 ** (span - 1 - offset), 0);
  const body = sum.subarray(HEADER.bytes);
  const level = [uint(2, body.length), uint(span === SHORT_SPAN ? 2 : 6, mask)];
  const payload = Buffer.concat([sum.subarray(0, HEADER.bytes), ...level, body]);
  payload[0] = (sum.readUInt8(0) & SUMMED_FLAGS) | (span === SHORT_SPAN ? 0 : HAS_LONG_MASK);
  payload.writeUInt16BE(baseSequenceNumber, HEADER.sequenceNumber);
  return payload;
}

/** The result shares no memory with `payload`. Throws `MalformedError`. */
export function parseParity(payload: Buffer): Parity {
  const reader = new ByteReader(payload);
  const header = reader.bytes(HEADER.bytes);
  const bodyBytes = reader.uint(2);
  const span = header.readUInt8(0) & HAS_LONG_MASK ? MAX_PARITY_SPAN : SHORT_SPAN;
  const mask = reader.bytes(span / 8);
  const offsets = [...Array(span).keys()].filter((offset) => mask.readUInt8(offset >> 3) & (0x80 >> (offset & 7)));
  const sum = Buffer.concat([header, reader.bytes(bodyBytes)]);
  return { baseSequenceNumber: header.readUInt16BE(HEADER.sequenceNumber), offsets, sum };
}

/** The one packet that is not among `others`, which are serialized. Throws `MalformedError` if the sum does not fit them. */
export function rebuild(
  parity: Parity,
  others: readonly Buffer[],
  { sequenceNumber, ssrc }: Pick<RtpPacket, 'sequenceNumber' | 'ssrc'>,
): RtpPacket {
  const sum = Buffer.from(parity.sum);
  for (const other of others) add(sum, other);
  const reader = new ByteReader(sum.subarray(HEADER.length));
  const bytes = Buffer.concat([sum.subarray(0, HEADER.length), uint(4, ssrc), reader.vector(2)]);
  bytes[0] = RTP_VERSION | (sum.readUInt8(0) & SUMMED_FLAGS);
  bytes.writeUInt16BE(sequenceNumber, HEADER.sequenceNumber);
  const packet = parseRtp(bytes);
  // A sender whose headers are not laid out as ours would be, as with padding, has summed other bytes than we have.
  const fits = reader.rest().every((byte) => byte === 0) && serializeRtp(packet).equals(bytes);
  if (!fits) throw new MalformedError('the parity is not of these packets');
  return packet;
}

/** A sender may protect only the start of a packet, so what does not fit the sum is left out. */
function add(sum: Buffer, packet: Buffer): void {
  const bodyBytes = packet.length - RTP_FIXED_HEADER_BYTES;
  xor(sum, packet.subarray(0, HEADER.length));
  xor(sum.subarray(HEADER.length), uint(2, bodyBytes));
  xor(sum.subarray(HEADER.bytes), packet.subarray(RTP_FIXED_HEADER_BYTES));
}

function xor(target: Buffer, source: Buffer): void {
  const length = Math.min(target.length, source.length);
  for (let at = 0; at < length; at++) target[at] = (target[at] ?? 0) ^ (source[at] ?? 0);
}
