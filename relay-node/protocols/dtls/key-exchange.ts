import { createECDH, createPublicKey, diffieHellman, generateKeyPairSync } from 'node:crypto';
import { HandshakeError } from './alert.ts';

/** One side's ephemeral key (RFC 8422). */
export interface KeyShare {
  readonly group: number;
  readonly publicKey: Buffer;
  agree(peerPublicKey: Buffer): Buffer;
}

type Generator = () => Omit<KeyShare, 'group'>;

export const SECP256R1 = 23;

/** Best first. */
const GENERATORS = new Map<number, Generator>([
  [SECP256R1, () => primeCurve('prime256v1')],
  [29, x25519],
  [24, () => primeCurve('secp384r1')],
]);

export const GROUPS: readonly number[] = [...GENERATORS.keys()];

/** Makes a key in the best group that the peer accepts. */
export function createKeyShare(accepted: readonly number[]): KeyShare {
  for (const [group, generate] of GENERATORS) {
    if (!accepted.includes(group)) continue;
    const share = generate();
    const agree = (peerPublicKey: Buffer): Buffer => {
      try {
        return share.agree(peerPublicKey);
      } catch {
        throw new HandshakeError('illegal_parameter', "the peer's ephemeral key is not a valid point");
      }
    };
    return { group, publicKey: share.publicKey, agree };
  }
  throw new HandshakeError('handshake_failure', 'the peer supports none of P-256, X25519 and P-384');
}

function primeCurve(name: string): ReturnType<Generator> {
  const ecdh = createECDH(name);
  return { publicKey: ecdh.generateKeys(), agree: (peer) => ecdh.computeSecret(peer) };
}

function x25519(): ReturnType<Generator> {
  const { publicKey, privateKey } = generateKeyPairSync('x25519');
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const wrap = (peer: Buffer): Buffer => Buffer.concat([spki.subarray(0, -32), peer]);
  return {
    publicKey: spki.subarray(-32),
    agree: (peer) =>
      diffieHellman({ privateKey, publicKey: createPublicKey({ key: wrap(peer), type: 'spki', format: 'der' }) }),
  };
}
