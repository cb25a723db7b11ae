// Key, length, value (SMPTE ST 336), and the local sets that MISB builds of it.
import { getUint } from '../bytes.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';

export const KEY_BYTES = 16;
/** A larger one is carried, but not decoded. */
export const MAX_KLV_PACKET_BYTES = 64 * 1024;
const MORE = 0x80;
const MAX_TAG_BYTES = 4;

export interface KlvPacket {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  /** With its key and its length. */
  readonly whole: Uint8Array;
}

export interface LocalItem {
  readonly tag: number;
  readonly value: Uint8Array;
}

/** An access unit may hold several. From one that is cut short on, the rest is given as it is. */
export function* splitPackets(unit: Uint8Array): Generator<Uint8Array> {
  for (let rest = unit; rest.length > 0; ) {
    const whole = unlessMalformed(() => readPacket(rest).whole) ?? rest;
    yield whole;
    rest = rest.subarray(whole.length);
  }
}

/** The one that the bytes start with. Throws `MalformedError`. */
export function readPacket(bytes: Uint8Array): KlvPacket {
  const { value, end } = readValue(bytes, KEY_BYTES);
  return { key: bytes.subarray(0, KEY_BYTES), value, whole: bytes.subarray(0, end) };
}

/** Throws `MalformedError`. */
export function readLocalSet(set: Uint8Array): LocalItem[] {
  const items: LocalItem[] = [];
  for (let at = 0; at < set.length; ) {
    const { tag, end: lengthAt } = readTag(set, at);
    const { value, end } = readValue(set, lengthAt);
    items.push({ tag, value });
    at = end;
  }
  return items;
}

/** Big-endian, and exact up to 2^53. */
export function unsignedOf(bytes: Uint8Array): number {
  return getUint(bytes, 0, bytes.length);
}

/** After its length in BER, which is at `at`. */
function readValue(bytes: Uint8Array, at: number): { value: Uint8Array; end: number } {
  const first = getUint(bytes, at, 1);
  const lengthBytes = Math.max(0, first - MORE);
  const start = at + 1 + lengthBytes;
  const end = start + (first < MORE ? first : getUint(bytes, at + 1, lengthBytes));
  if (end > bytes.length) throw new MalformedError('it is cut short');
  return { value: bytes.subarray(start, end), end };
}

/** BER-OID: seven bits to a byte. */
function readTag(bytes: Uint8Array, at: number): { tag: number; end: number } {
  let tag = 0;
  for (const [place, byte] of bytes.subarray(at, at + MAX_TAG_BYTES).entries()) {
    tag = MORE * tag + (byte % MORE);
    if (byte < MORE) return { tag, end: at + place + 1 };
  }
  throw new MalformedError('a tag has no end');
}
