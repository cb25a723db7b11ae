import {
  createHash,
  createPrivateKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { uint } from '../bytes.ts';

/** A certificate, in DER, and its key. WebRTC peers trust it by its fingerprint alone (RFC 8827 §6.5). */
export interface DtlsIdentity {
  readonly certificate: Buffer;
  readonly privateKey: KeyObject;
}

/** The hash functions allowed in `a=fingerprint`, by their SDP names. */
export const FINGERPRINT_ALGORITHMS = ['sha-256', 'sha-384', 'sha-512'] as const;

export interface Fingerprint {
  readonly algorithm: (typeof FINGERPRINT_ALGORITHMS)[number];
  readonly digest: Buffer;
}

export function fingerprintOf(certificate: Buffer, algorithm: Fingerprint['algorithm'] = 'sha-256'): Fingerprint {
  return { algorithm, digest: createHash(algorithm.replace('-', '')).update(certificate).digest() };
}

/** Takes an ECDSA P-256 or RSA certificate and its key, both in PEM. */
export function loadIdentity(certificatePem: string, keyPem: string): DtlsIdentity {
  const certificate = explain('the certificate is not in PEM form', () => new X509Certificate(certificatePem));
  const privateKey = explain('the key is not in PEM form, or has a passphrase', () => createPrivateKey(keyPem));
  if (privateKey.asymmetricKeyType !== 'rsa' && privateKey.asymmetricKeyDetails?.namedCurve !== 'prime256v1') {
    throw new Error('the key must be RSA or ECDSA P-256');
  }
  if (!certificate.checkPrivateKey(privateKey)) throw new Error('the key does not belong to the certificate');
  return { certificate: certificate.raw, privateKey };
}

function explain<T>(failure: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new Error(failure, { cause });
  }
}

const ECDSA_WITH_SHA256 = Buffer.from('06082a8648ce3d040302', 'hex');
const COMMON_NAME = Buffer.from('0603550403', 'hex');
const TAG = { integer: 0x02, bits: 0x03, text: 0x0c, shortTime: 0x17, time: 0x18, sequence: 0x30, set: 0x31 } as const;

/** A new self-signed P-256 certificate (RFC 5280 §4.1) that never expires. */
export function generateIdentity(): DtlsIdentity {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'prime256v1' });
  const algorithm = der(TAG.sequence, ECDSA_WITH_SHA256);
  const commonName = der(TAG.sequence, COMMON_NAME, der(TAG.text, Buffer.from('Millrace')));
  const name = der(TAG.sequence, der(TAG.set, commonName));
  const notBefore = der(TAG.shortTime, Buffer.from('200101000000Z'));
  const notAfter = der(TAG.time, Buffer.from('99991231235959Z'));
  const toBeSigned = der(
    TAG.sequence,
    der(TAG.integer, Buffer.of(1), randomBytes(8)),
    algorithm,
    name,
    der(TAG.sequence, notBefore, notAfter),
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
  );
  const signature = der(TAG.bits, Buffer.of(0), sign('sha256', toBeSigned, privateKey));
  return { certificate: der(TAG.sequence, toBeSigned, algorithm, signature), privateKey };
}

function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x100 ? 1 : 2;
  const prefix = length < 0x80 ? [Buffer.of(tag, length)] : [Buffer.of(tag, 0x80 | size), uint(size, length)];
  return Buffer.concat([...prefix, content]);
}
