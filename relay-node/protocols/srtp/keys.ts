import { createCipheriv } from 'node:crypto';

/** The protection profiles on offer, best first, with their DTLS-SRTP ids (RFC 5764 §4.1.2, RFC 7714 §14.2). */
export const SRTP_PROFILES = {
  AEAD_AES_128_GCM: { id: 0x0007, saltBytes: 12 },
  AES_CM_128_HMAC_SHA1_80: { id: 0x0001, saltBytes: 14 },
} as const;
export type SrtpProfile = keyof typeof SRTP_PROFILES;

export const SRTP_KEY_BYTES = 16;
const AUTH_KEY_BYTES = 20;

/** What protects one direction of a session. */
export interface MasterKey {
  readonly profile: SrtpProfile;
  readonly key: Buffer;
  readonly salt: Buffer;
}

export interface SessionKeys {
  readonly profile: SrtpProfile;
  readonly key: Buffer;
  readonly salt: Buffer;
  /** Unused by GCM. */
  readonly authKey: Buffer;
}

/** RFC 3711 §4.3, with a key derivation rate of zero. */
export function deriveSessionKeys(master: MasterKey, use: 'rtp' | 'rtcp'): SessionKeys {
  const derive = (label: number, length: number): Buffer => {
    const counter = Buffer.concat([master.salt], 16);
    counter[7] = counter.readUInt8(7) ^ (use === 'rtp' ? label : label + 3);
    return createCipheriv('aes-128-ctr', master.key, counter).update(Buffer.alloc(length));
  };
  return {
    profile: master.profile,
    key: derive(0, SRTP_KEY_BYTES),
    authKey: derive(1, AUTH_KEY_BYTES),
    salt: derive(2, master.salt.length),
  };
}
