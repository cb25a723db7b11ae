import { ByteReader, EMPTY, padToWord, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

export interface RtpExtension {
  readonly id: number;
  readonly data: Buffer;
}

/** An RTP packet (RFC 3550 §5.1), without its padding and contributing sources. */
export interface RtpPacket {
  readonly marker: boolean;
  readonly payloadType: number;
  readonly sequenceNumber: number;
  readonly timestamp: number;
  readonly ssrc: number;
  readonly extensions: readonly RtpExtension[];
  readonly payload: Buffer;
}

export const RTP_FIXED_HEADER_BYTES = 12;
/** No path that carries WebRTC has a larger MTU than Ethernet. */
export const MAX_RTP_PAYLOAD_BYTES = 1500;
/** The limits of the one-byte extension form (RFC 8285 §4.2). */
export const MAX_SHORT_EXTENSION_ID = 14;
export const MAX_SHORT_EXTENSION_BYTES = 16;

const ONE_BYTE_PROFILE = 0xbede;
const TWO_BYTE_PROFILE = 0x1000;
const HAS_PADDING = 0x20;
const HAS_EXTENSIONS = 0x10;

/** The length of the header, which SRTP leaves unencrypted. */
export function rtpHeaderLength(bytes: Buffer): number {
  const first = bytes[0] ?? 0;
  if (first >> 6 !== 2) throw new MalformedError('not RTP version 2');
  let length = RTP_FIXED_HEADER_BYTES + 4 * (first & 0x0f);
  if (first & HAS_EXTENSIONS) length += 4 + (length + 4 <= bytes.length ? 4 * bytes.readUInt16BE(length + 2) : 0);
  if (length > bytes.length) throw new MalformedError('the RTP header runs past the end of the packet');
  return length;
}

export function parseRtp(bytes: Buffer, maxPayloadBytes = MAX_RTP_PAYLOAD_BYTES): RtpPacket {
  const headerLength = rtpHeaderLength(bytes);
  const first = bytes.readUInt8(0);
  const second = bytes.readUInt8(1);
  const end = bytes.length - (first & HAS_PADDING ? bytes.readUInt8(bytes.length - 1) : 0);
  if (end < headerLength) throw new MalformedError('the RTP padding is longer than the payload');
  if (end - headerLength > maxPayloadBytes) throw new MalformedError('the RTP payload is too large');
  const extensionStart = RTP_FIXED_HEADER_BYTES + 4 * (first & 0x0f);
  return {
    marker: second >= 0x80,
    payloadType: second & 0x7f,
    sequenceNumber: bytes.readUInt16BE(2),
    timestamp: bytes.readUInt32BE(4),
    ssrc: bytes.readUInt32BE(8),
    extensions: first & HAS_EXTENSIONS ? parseExtensions(bytes.subarray(extensionStart, headerLength)) : [],
    payload: bytes.subarray(headerLength, end),
  };
}

/** With `isPadding`, the payload is only that, and its last byte must be its length. */
export function serializeRtp(packet: RtpPacket, isPadding = false): Buffer {
  const header = Buffer.allocUnsafe(RTP_FIXED_HEADER_BYTES);
  header[0] = 0x80 | (isPadding ? HAS_PADDING : 0) | (packet.extensions.length > 0 ? HAS_EXTENSIONS : 0);
  header[1] = (packet.marker ? 0x80 : 0) | packet.payloadType;
  header.writeUInt16BE(packet.sequenceNumber, 2);
  header.writeUInt32BE(packet.timestamp, 4);
  header.writeUInt32BE(packet.ssrc, 8);
  return Buffer.concat([header, serializeExtensions(packet.extensions), packet.payload]);
}

export function findExtension(packet: RtpPacket, id: number | undefined): Buffer | undefined {
  return packet.extensions.find((extension) => extension.id === id)?.data;
}

function parseExtensions(block: Buffer): RtpExtension[] {
  const reader = new ByteReader(block);
  const profile = reader.uint(4) >>> 16;
  const short = profile === ONE_BYTE_PROFILE;
  if (!short && (profile & 0xfff0) !== TWO_BYTE_PROFILE) return [];
  const extensions: RtpExtension[] = [];
  while (reader.remaining > 0) {
    const first = reader.uint(1);
    const id = short ? first >> 4 : first;
    if (first === 0) continue;
    if (short && (id === 0 || id > MAX_SHORT_EXTENSION_ID)) break;
    extensions.push({ id, data: short ? reader.bytes((first & 0x0f) + 1) : reader.vector(1) });
  }
  return extensions;
}

function serializeExtensions(extensions: readonly RtpExtension[]): Buffer {
  if (extensions.length === 0) return EMPTY;
  const short = extensions.every(
    ({ id, data }) => id <= MAX_SHORT_EXTENSION_ID && data.length >= 1 && data.length <= MAX_SHORT_EXTENSION_BYTES,
  );
  const elements = extensions.flatMap(({ id, data }) => [
    short ? uint(1, (id << 4) | (data.length - 1)) : uint(2, (id << 8) | data.length),
    data,
  ]);
  const body = padToWord(Buffer.concat(elements));
  return Buffer.concat([uint(2, short ? ONE_BYTE_PROFILE : TWO_BYTE_PROFILE), uint(2, body.length / 4), body]);
}

/** For a packet that has been through code from outside the project, where the types promise nothing. */
export function assertValidRtp({ marker, sequenceNumber, timestamp, extensions, payload }: RtpPacket): void {
  if (!Buffer.isBuffer(payload) || payload.length > MAX_RTP_PAYLOAD_BYTES) {
    throw new RangeError(`an RTP payload must be a Buffer of at most ${MAX_RTP_PAYLOAD_BYTES} bytes`);
  }
  if ((sequenceNumber & 0xffff) !== sequenceNumber) throw new RangeError('an RTP sequence number must fit 16 bits');
  if (timestamp >>> 0 !== timestamp) throw new RangeError('an RTP timestamp must fit 32 bits');
  if (typeof marker !== 'boolean') throw new TypeError('an RTP marker must be a boolean');
  if (!extensions.every(({ data }) => Buffer.isBuffer(data)))
    throw new TypeError('RTP extension data must be a Buffer');
}
