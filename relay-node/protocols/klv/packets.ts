// Key, length, value (SMPTE ST 336), and the local sets that MISB builds of it.
import { ByteReader } from '../bytes.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';

const KEY_BYTES = 16;
const MORE = 0x80;
const MAX_TAG_BYTES = 4;

export interface KlvPacket {
  readonly key: Buffer;
  readonly value: Buffer;
  /** With its key and its length. */
  readonly whole: Buffer;
}

/** An access unit may hold several. From one that is cut short on, the rest is given as it is. */
export function* splitPackets(unit: Buffer): Generator<Buffer> {
  for (let rest = unit; rest.length > 0; ) {
    const whole = unlessMalformed(() => readPacket(rest).whole) ?? rest;
    yield whole;
    rest = rest.subarray(whole.length);
  }
}

/** The one that the bytes start with. Throws `MalformedError`. */
export function readPacket(bytes: Buffer): KlvPacket {
  const reader = new ByteReader(bytes);
  const key = reader.bytes(KEY_BYTES);
  const value = readValue(reader);
  return { key, value, whole: bytes.subarray(0, reader.offset) };
}

/** Throws `MalformedError`. */
export function readLocalSet(value: Buffer): { tag: number; value: Buffer }[] {
  return new ByteReader(value).each((reader) => ({ tag: readTag(reader), value: readValue(reader) }));
}

/** Big-endian, and exact up to 2^53. */
export function unsignedOf(bytes: Buffer): number {
  return bytes.reduce((sum, byte) => 256 * sum + byte, 0);
}

/** After its length in BER. */
function readValue(reader: ByteReader): Buffer {
  const first = reader.uint(1);
  return reader.bytes(first < MORE ? first : unsignedOf(reader.bytes(first - MORE)));
}

/** BER-OID: seven bits to a byte. */
function readTag(reader: ByteReader): number {
  let tag = 0;
  for (let count = 0; count < MAX_TAG_BYTES; count++) {
    const byte = reader.uint(1);
    tag = MORE * tag + (byte % MORE);
    if (byte < MORE) return tag;
  }
  throw new MalformedError('a tag has no end');
}
