// The message that carries stream keys, wrapped under a passphrase (draft-sharabayko-srt §3.2.2, §6.2.1).
import { createCipheriv, createDecipheriv, pbkdf2Sync, randomBytes } from 'node:crypto';
import { ByteReader, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { KEY } from './packet.ts';

/** Version 1, the packet type of key material, and the signature "HAI". */
const PREAMBLE = 0x12_2029;
const CIPHER_AES_CTR = 2;
const ENCAPSULATION_SRT = 2;
const SALT_BYTES = 16;
const PBKDF2_SALT_BYTES = 8;
const PBKDF2_ITERATIONS = 2_048;
/** RFC 3394 §2.2.3.1. */
const WRAP_IV = Buffer.alloc(8, 0xa6);

export type KeyBytes = 16 | 24 | 32;

export interface KeyMaterial {
  readonly keyFlags: number;
  readonly keyBytes: KeyBytes;
  readonly salt: Buffer;
  readonly wrapped: Buffer;
}

/** The key encrypting key, with what it came from. */
export interface Kek {
  readonly passphrase: string;
  readonly salt: Buffer;
  readonly key: Buffer;
}

/** At least one stream encrypting key, each as long as the KEK. */
export interface Keys {
  readonly kek: Kek;
  readonly even: Buffer | undefined;
  readonly odd: Buffer | undefined;
}

export function isKeyBytes(length: number): length is KeyBytes {
  return length === 16 || length === 24 || length === 32;
}

/** Takes about a millisecond. */
export function deriveKek(passphrase: string, salt: Buffer, keyBytes: KeyBytes): Kek {
  const key = pbkdf2Sync(passphrase, salt.subarray(-PBKDF2_SALT_BYTES), PBKDF2_ITERATIONS, keyBytes, 'sha1');
  return { passphrase, salt: Buffer.from(salt), key };
}

export function generateKeys(passphrase: string, keyBytes: KeyBytes): Keys {
  return { kek: deriveKek(passphrase, randomBytes(SALT_BYTES), keyBytes), even: randomBytes(keyBytes), odd: undefined };
}

/** Any cipher but AES-CTR counts as malformed. */
export function parseKeyMaterial(message: Buffer): KeyMaterial {
  const reader = new ByteReader(message);
  if (reader.uint(3) !== PREAMBLE) throw new MalformedError('this is not key material');
  const keyFlags = reader.uint(1) & KEY.both;
  const kekIndex = reader.uint(4);
  if (reader.uint(1) !== CIPHER_AES_CTR || kekIndex !== 0) throw new MalformedError('the cipher is not supported');
  reader.bytes(5);
  const saltBytes = 4 * reader.uint(1);
  const keyBytes = 4 * reader.uint(1);
  const salt = reader.bytes(saltBytes);
  const wrappedBytes = WRAP_IV.length + (keyFlags === KEY.both ? 2 : 1) * keyBytes;
  if (keyFlags === KEY.none || saltBytes !== SALT_BYTES || !isKeyBytes(keyBytes) || reader.remaining !== wrappedBytes) {
    throw new MalformedError('the key material has the wrong size');
  }
  return { keyFlags, keyBytes, salt, wrapped: reader.rest() };
}

export function serializeKeyMaterial({ kek, even, odd }: Keys): Buffer {
  const cipher = createCipheriv(wrapAlgorithm(kek), kek.key, WRAP_IV);
  return Buffer.concat([
    uint(3, PREAMBLE),
    uint(1, (even ? KEY.even : 0) | (odd ? KEY.odd : 0)),
    uint(4, 0),
    Buffer.of(CIPHER_AES_CTR, 0, ENCAPSULATION_SRT, 0, 0, 0, SALT_BYTES / 4, kek.key.length / 4),
    kek.salt,
    cipher.update(Buffer.concat([even, odd].filter((key) => key !== undefined))),
    cipher.final(),
  ]);
}

/** Nothing if the keys were wrapped under another passphrase. */
export function unwrapKeys({ keyFlags, keyBytes, wrapped }: KeyMaterial, kek: Kek): Keys | undefined {
  const decipher = createDecipheriv(wrapAlgorithm(kek), kek.key, WRAP_IV);
  try {
    const keys = Buffer.concat([decipher.update(wrapped), decipher.final()]);
    return {
      kek,
      even: keyFlags & KEY.even ? keys.subarray(0, keyBytes) : undefined,
      odd: keyFlags & KEY.odd ? keys.subarray(-keyBytes) : undefined,
    };
  } catch {
    return undefined;
  }
}

function wrapAlgorithm({ key }: Kek): string {
  return `id-aes${8 * key.length}-wrap`;
}
