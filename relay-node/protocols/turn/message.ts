// What TURN adds to STUN's messages (RFC 8656 §17, §18), and its channel data (§12.4).
import { ByteReader, uint } from '../bytes.ts';

export const METHOD = {
  binding: 0x001,
  allocate: 0x003,
  refresh: 0x004,
  send: 0x006,
  data: 0x007,
  createPermission: 0x008,
  channelBind: 0x009,
} as const;

/** Added to a method, gives a message's type. A request adds nothing. */
export const CLASS = { indication: 0x010, success: 0x100, error: 0x110 } as const;

export const TURN_ATTRIBUTE = {
  errorCode: 0x0009,
  unknownAttributes: 0x000a,
  channelNumber: 0x000c,
  lifetime: 0x000d,
  xorPeerAddress: 0x0012,
  data: 0x0013,
  realm: 0x0014,
  nonce: 0x0015,
  xorRelayedAddress: 0x0016,
  requestedAddressFamily: 0x0017,
  evenPort: 0x0018,
  requestedTransport: 0x0019,
  dontFragment: 0x001a,
  reservationToken: 0x0022,
} as const;

/** In REQUESTED-TRANSPORT. */
export const UDP_PROTOCOL = 17;

export type Attributes = [type: number, value: Buffer][];

const REASONS = {
  400: 'Bad Request',
  401: 'Unauthenticated',
  403: 'Forbidden',
  420: 'Unknown Attribute',
  437: 'Allocation Mismatch',
  438: 'Stale Nonce',
  440: 'Address Family not Supported',
  441: 'Wrong Credentials',
  442: 'Unsupported Transport Protocol',
  486: 'Allocation Quota Reached',
  508: 'Insufficient Capacity',
} as const;

/** What a request comes to. */
export interface Verdict {
  /** Absent for a success. */
  readonly error?: keyof typeof REASONS;
  readonly attributes?: Attributes;
}

export function errorCode(code: keyof typeof REASONS): Buffer {
  return Buffer.concat([uint(3, Math.floor(code / 100)), uint(1, code % 100), Buffer.from(REASONS[code])]);
}

/** RFC 8656 stops at 0x4fff, but clients of RFC 5766 pick from all of these. */
export function isChannelNumber(number: number): boolean {
  return number >= 0x4000 && number <= 0x7fff;
}

export function isChannelData(message: Buffer): boolean {
  return message.length >= 2 && isChannelNumber(message.readUInt16BE(0));
}

/** Ignores padding. Throws `MalformedError`. */
export function readChannelData(message: Buffer): { channel: number; data: Buffer } {
  const reader = new ByteReader(message);
  return { channel: reader.uint(2), data: reader.vector(2) };
}

export function writeChannelData(channel: number, data: Buffer): Buffer {
  return Buffer.concat([uint(2, channel), uint(2, data.length), data]);
}
