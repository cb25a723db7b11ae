// STUN messages (RFC 8489).
import { createHmac, timingSafeEqual } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { ByteReader, padToWord, roundUpToWord, uint, vector } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

export const BINDING_REQUEST = 0x0001;
export const BINDING_SUCCESS = 0x0101;

export const ATTRIBUTE = {
  username: 0x0006,
  messageIntegrity: 0x0008,
  xorMappedAddress: 0x0020,
  priority: 0x0024,
  useCandidate: 0x0025,
  fingerprint: 0x8028,
  iceControlling: 0x802a,
} as const;

const HEADER_BYTES = 20;
const MAGIC_COOKIE = 0x2112a442;
const FINGERPRINT_XOR = 0x5354554e;
const INTEGRITY_BYTES = 20;
/** An ICE check is about 100 bytes, and under 700 with the longest user name. */
const MAX_STUN_BYTES = 1280;

type Key = string | Buffer;

export interface StunMessage {
  readonly type: number;
  readonly transactionId: Buffer;
  /** The first value of each attribute that comes before the integrity check. */
  readonly attributes: ReadonlyMap<number, Buffer>;
}

export interface ReceivedStun extends StunMessage {
  readonly isSigned: boolean;
  /** `key` is a short-term password, or a long-term key. */
  isSignedWith(key: Key): boolean;
  /** All the values of an attribute that may be repeated. */
  every(attribute: number): Buffer[];
}

export function parseStun(datagram: Buffer, maxBytes = MAX_STUN_BYTES): ReceivedStun {
  if (datagram.length > maxBytes) throw new MalformedError('the STUN message is too large');
  const reader = new ByteReader(datagram);
  const type = reader.uint(2);
  if (reader.uint(2) !== datagram.length - HEADER_BYTES) throw new MalformedError('wrong STUN length');
  if (reader.uint(4) !== MAGIC_COOKIE) throw new MalformedError('no STUN magic cookie');
  const transactionId = reader.bytes(12);

  const listed: [number, Buffer][] = [];
  let signature: { signed: Buffer; value: Buffer } | undefined;
  while (reader.remaining > 0) {
    const before = datagram.subarray(0, reader.offset);
    const attribute = reader.uint(2);
    const value = reader.vector(2);
    reader.bytes(roundUpToWord(value.length) - value.length);
    if (attribute === ATTRIBUTE.fingerprint) {
      if (!value.equals(fingerprint(before))) throw new MalformedError('wrong STUN fingerprint');
    } else if (attribute === ATTRIBUTE.messageIntegrity) {
      if (value.length !== INTEGRITY_BYTES) throw new MalformedError('wrong STUN integrity length');
      signature ??= { signed: before, value };
    } else if (!signature) {
      listed.push([attribute, value]);
    }
  }
  return {
    type,
    transactionId,
    attributes: new Map(listed.toReversed()),
    isSigned: signature !== undefined,
    isSignedWith: (key) =>
      signature !== undefined && timingSafeEqual(signature.value, integrity(signature.signed, key)),
    every: (wanted) => listed.flatMap(([attribute, value]) => (attribute === wanted ? [value] : [])),
  };
}

/** Ends the message with MESSAGE-INTEGRITY if there is a key, and with FINGERPRINT. */
export function serializeStun({ type, transactionId, attributes }: StunMessage, key?: Key): Buffer {
  const header = [uint(2, type), uint(2, 0), uint(4, MAGIC_COOKIE), transactionId];
  const plain = Buffer.concat([...header, ...[...attributes].map(([name, value]) => encodeAttribute(name, value))]);
  const signature = key === undefined ? [] : [encodeAttribute(ATTRIBUTE.messageIntegrity, integrity(plain, key))];
  const signed = Buffer.concat([plain, ...signature]);
  signed.writeUInt16BE(signed.length + 8 - HEADER_BYTES, 2);
  return Buffer.concat([signed, encodeAttribute(ATTRIBUTE.fingerprint, fingerprint(signed))]);
}

/** The value of XOR-MAPPED-ADDRESS, for an address of 4 or 16 bytes. */
export function xorAddress(address: Buffer, port: number, transactionId: Buffer): Buffer {
  const mask = Buffer.concat([uint(4, MAGIC_COOKIE), transactionId]);
  const masked = address.map((byte, at) => byte ^ mask.readUInt8(at));
  return Buffer.concat([uint(2, address.length === 4 ? 1 : 2), uint(2, port ^ (MAGIC_COOKIE >>> 16)), masked]);
}

function encodeAttribute(attribute: number, value: Buffer): Buffer {
  return padToWord(Buffer.concat([uint(2, attribute), vector(2, value)]));
}

/** Computed as if the message ended with the integrity attribute (RFC 8489 §14.5). */
function integrity(before: Buffer, key: Key): Buffer {
  const length = uint(2, before.length + 4 + INTEGRITY_BYTES - HEADER_BYTES);
  return createHmac('sha1', key).update(before.subarray(0, 2)).update(length).update(before.subarray(4)).digest();
}

function fingerprint(before: Buffer): Buffer {
  return uint(4, (crc32(before) ^ FINGERPRINT_XOR) >>> 0);
}
