// The handshake of RTMP §5.2, and the variant with digests that Flash Player 9 brought and no specification describes.
// Its keys are public, so it proves nothing: we sign for the peers that check, and turn nobody away for a bad signature.
import { createHmac, randomBytes } from 'node:crypto';
import { EMPTY } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

export type Role = 'client' | 'server';

const VERSION = 3;
const PACKET_BYTES = 1_536;
const GREETING_BYTES = 1 + PACKET_BYTES;
const HANDSHAKE_BYTES = GREETING_BYTES + PACKET_BYTES;
const DIGEST_BYTES = 32;
/** After the time and the version come two blocks, either of which may hold the digest. */
const BLOCK_OFFSETS = [8, 772] as const;
const DIGEST_PLACES = 728;
const KEY_SUFFIX = Buffer.from('f0eec24a8068bee82e00d0d1029e7e576eec5d2d29806fab93b8e636cfeb31ae', 'hex');
const IDENTITY = {
  client: { key: Buffer.from('Genuine Adobe Flash Player 001'), version: [9, 0, 124, 2] },
  server: { key: Buffer.from('Genuine Adobe Flash Media Server 001'), version: [4, 5, 0, 1] },
} as const;

interface FoundDigest {
  readonly blockOffset: number;
  readonly digest: Buffer;
}

/** C0 and C1. A server that knows nothing of digests takes them for random bytes. */
export function clientGreeting(): Buffer {
  return greeting('client', BLOCK_OFFSETS[0]);
}

/** Takes the peer's three packets, and answers its first two. */
export class Handshake {
  readonly #role: Role;
  readonly #send: (bytes: Buffer) => void;
  #greeting: Buffer = EMPTY;
  #receivedBytes = 0;

  constructor(role: Role, send: (bytes: Buffer) => void) {
    this.#role = role;
    this.#send = send;
  }

  /** Once the handshake is over, returns the bytes that follow it. */
  receive(bytes: Buffer): Buffer | undefined {
    const before = this.#receivedBytes;
    this.#receivedBytes += bytes.length;
    if (before < GREETING_BYTES) {
      this.#greeting = Buffer.concat([this.#greeting, bytes], Math.min(this.#receivedBytes, GREETING_BYTES));
      const [version = VERSION] = this.#greeting;
      if (version !== VERSION) throw new MalformedError(`the handshake is for version ${version}, and not plain RTMP`);
      if (this.#greeting.length === GREETING_BYTES) this.#send(answer(this.#role, this.#greeting.subarray(1)));
    }
    return this.#receivedBytes >= HANDSHAKE_BYTES ? bytes.subarray(HANDSHAKE_BYTES - before) : undefined;
  }
}

/** C2, or S0 to S2. */
function answer(role: Role, peerPacket: Buffer): Buffer {
  const found = findDigest(role === 'client' ? 'server' : 'client', peerPacket);
  const reply = found ? signedReply(role, found.digest) : peerPacket;
  return role === 'client' ? reply : Buffer.concat([greeting(role, found?.blockOffset), reply]);
}

/** Without a block for the digest it is plain, which a version of zero tells the peer. */
function greeting(role: Role, blockOffset: number | undefined): Buffer {
  const packet = randomBytes(PACKET_BYTES).fill(0, 0, 8);
  if (blockOffset !== undefined) {
    packet.set(IDENTITY[role].version, 4);
    const offset = digestOffset(packet, blockOffset);
    digestAround(role, packet, offset).copy(packet, offset);
  }
  return Buffer.concat([Buffer.of(VERSION), packet]);
}

function signedReply(role: Role, peerDigest: Buffer): Buffer {
  const key = hmac(Buffer.concat([IDENTITY[role].key, KEY_SUFFIX]), peerDigest);
  const random = randomBytes(PACKET_BYTES - DIGEST_BYTES);
  return Buffer.concat([random, hmac(key, random)]);
}

function findDigest(sender: Role, packet: Buffer): FoundDigest | undefined {
  for (const blockOffset of BLOCK_OFFSETS) {
    const offset = digestOffset(packet, blockOffset);
    const digest = packet.subarray(offset, offset + DIGEST_BYTES);
    if (digest.equals(digestAround(sender, packet, offset))) return { blockOffset, digest };
  }
  return undefined;
}

function digestOffset(packet: Buffer, blockOffset: number): number {
  const sum = packet.subarray(blockOffset, blockOffset + 4).reduce((total, byte) => total + byte, 0);
  return blockOffset + 4 + (sum % DIGEST_PLACES);
}

function digestAround(sender: Role, packet: Buffer, offset: number): Buffer {
  return hmac(
    IDENTITY[sender].key,
    Buffer.concat([packet.subarray(0, offset), packet.subarray(offset + DIGEST_BYTES)]),
  );
}

function hmac(key: Buffer, data: Buffer): Buffer {
  return createHmac('sha256', key).update(data).digest();
}
