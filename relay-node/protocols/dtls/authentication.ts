// How a peer proves who it is: a certificate that matches the SDP, and a signature made with its key.
import { constants, type KeyObject, type SignKeyObjectInput, sign, verify, X509Certificate } from 'node:crypto';
import { HandshakeError } from './alert.ts';
import { type Fingerprint, fingerprintOf } from './identity.ts';
import { decodeCertificate, type Signature } from './messages.ts';

interface Scheme {
  readonly keyType: 'ec' | 'rsa';
  readonly hash: string;
  readonly pss?: true;
}

/** Best first, by their ids in RFC 8446 §4.2.3. */
const SCHEMES = new Map<number, Scheme>([
  [0x0403, { keyType: 'ec', hash: 'sha256' }],
  [0x0503, { keyType: 'ec', hash: 'sha384' }],
  [0x0401, { keyType: 'rsa', hash: 'sha256' }],
  [0x0501, { keyType: 'rsa', hash: 'sha384' }],
  [0x0804, { keyType: 'rsa', hash: 'sha256', pss: true }],
]);

export const SIGNATURE_SCHEMES: readonly number[] = [...SCHEMES.keys()];

/** Checks a Certificate message against the fingerprints from the SDP, and returns its public key. */
export function verifyCertificate(body: Buffer, fingerprints: readonly Fingerprint[]): KeyObject {
  const certificate = decodeCertificate(body);
  if (!certificate) throw new HandshakeError('handshake_failure', 'the peer showed no certificate');
  if (!fingerprints.some(({ algorithm, digest }) => fingerprintOf(certificate, algorithm).digest.equals(digest))) {
    throw new HandshakeError('bad_certificate', "the peer's certificate does not match the fingerprint in its SDP");
  }
  try {
    return new X509Certificate(certificate).publicKey;
  } catch {
    throw new HandshakeError('bad_certificate', "the peer's certificate cannot be read");
  }
}

export function createSignature(privateKey: KeyObject, accepted: readonly number[], data: Buffer): Signature {
  for (const [id, scheme] of SCHEMES) {
    if (scheme.keyType !== privateKey.asymmetricKeyType || !accepted.includes(id)) continue;
    return { scheme: id, value: sign(scheme.hash, data, withPadding(privateKey, scheme)) };
  }
  throw new HandshakeError('handshake_failure', "the peer accepts no signature that the relay's key can make");
}

export function verifySignature(publicKey: KeyObject, signature: Signature, data: Buffer, message: string): void {
  const scheme = SCHEMES.get(signature.scheme);
  if (!scheme || scheme.keyType !== publicKey.asymmetricKeyType) {
    throw new HandshakeError(
      'illegal_parameter',
      `${message} uses a signature scheme that was not offered for its key`,
    );
  }
  if (!verify(scheme.hash, data, withPadding(publicKey, scheme), signature.value)) {
    throw new HandshakeError('decrypt_error', `the signature in ${message} is wrong`);
  }
}

function withPadding(key: KeyObject, { pss }: Scheme): SignKeyObjectInput {
  return pss
    ? { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST }
    : { key };
}
