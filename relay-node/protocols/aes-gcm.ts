import { createCipheriv, createDecipheriv, type KeyObject } from 'node:crypto';

export const GCM_TAG_BYTES = 16;

/** The ciphertext and its tag, in that order. */
export function sealGcm(key: KeyObject, nonce: Buffer, associated: Buffer, plaintext: Buffer): [Buffer, Buffer] {
  const cipher = createCipheriv('aes-128-gcm', key, nonce).setAAD(associated);
  const ciphertext = cipher.update(plaintext);
  cipher.final();
  return [ciphertext, cipher.getAuthTag()];
}

/** The plaintext, or nothing if the tag at the end of `sealed` is wrong. */
export function openGcm(key: KeyObject, nonce: Buffer, associated: Buffer, sealed: Buffer): Buffer | undefined {
  if (sealed.length < GCM_TAG_BYTES) return undefined;
  const decipher = createDecipheriv('aes-128-gcm', key, nonce);
  decipher.setAAD(associated).setAuthTag(sealed.subarray(-GCM_TAG_BYTES));
  const plaintext = decipher.update(sealed.subarray(0, -GCM_TAG_BYTES));
  try {
    decipher.final();
    return plaintext;
  } catch {
    return undefined;
  }
}
