// The two SRTP transforms. They keep no state: the caller supplies each packet's index.
import { createCipheriv, createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';
import { GCM_TAG_BYTES, openGcm, sealGcm } from '../aes-gcm.ts';
import { uint } from '../bytes.ts';
import { rtpHeaderLength } from '../rtp/packet.ts';
import { SEQUENCE_RANGE } from '../wrapping.ts';
import type { SessionKeys } from './keys.ts';

export const RTCP_HEADER_BYTES = 8;
const SRTCP_INDEX_RANGE = 2 ** 31;
const SRTCP_INDEX_BYTES = 4;
const HMAC_TAG_BYTES = 10;

/** The `open` methods return nothing for a packet that fails authentication. */
export interface Transform {
  readonly tagBytes: number;
  sealRtp(packet: Buffer, index: number): Buffer;
  openRtp(packet: Buffer, index: number): Buffer | undefined;
  sealRtcp(packet: Buffer, index: number): Buffer;
  openRtcp(packet: Buffer, index: number): Buffer | undefined;
  /** The index that an SRTCP packet claims to have. */
  rtcpIndex(packet: Buffer): number;
}

export function createTransform(keys: SessionKeys): Transform {
  return keys.profile === 'AEAD_AES_128_GCM' ? galoisCounterMode(keys) : counterMode(keys);
}

/** The salt, with the SSRC and the 48-bit index XORed into its last ten bytes. Both transforms build on it. */
function saltedIndex(salt: Buffer, ssrc: number, index: number, length: number): Buffer {
  const nonce = Buffer.allocUnsafe(length).fill(0);
  nonce.writeUInt32BE(ssrc, salt.length - 10);
  nonce.writeUIntBE(index, salt.length - 6, 6);
  for (let at = 0; at < salt.length; at++) nonce[at] = (nonce[at] ?? 0) ^ (salt[at] ?? 0);
  return nonce;
}

/**
 * The index with the flag that says "encrypted". WebRTC forbids unencrypted SRTCP, so opening assumes the flag too,
 * and a packet without it fails authentication.
 */
function indexWord(index: number): Buffer {
  return uint(SRTCP_INDEX_BYTES, SRTCP_INDEX_RANGE + index);
}

/** RFC 7714 §8 and §9. */
function galoisCounterMode({ key, salt }: SessionKeys): Transform {
  const secret = createSecretKey(key);
  const nonce = (ssrc: number, index: number): Buffer => saltedIndex(salt, ssrc, index, salt.length);
  return {
    tagBytes: GCM_TAG_BYTES,
    sealRtp(packet, index) {
      const header = packet.subarray(0, rtpHeaderLength(packet));
      const sealed = sealGcm(secret, nonce(packet.readUInt32BE(8), index), header, packet.subarray(header.length));
      return Buffer.concat([header, ...sealed]);
    },
    openRtp(packet, index) {
      const header = packet.subarray(0, rtpHeaderLength(packet));
      const payload = openGcm(secret, nonce(packet.readUInt32BE(8), index), header, packet.subarray(header.length));
      return payload && Buffer.concat([header, payload]);
    },
    sealRtcp(packet, index) {
      const header = packet.subarray(0, RTCP_HEADER_BYTES);
      const associated = Buffer.concat([header, indexWord(index)]);
      const sealed = sealGcm(secret, nonce(packet.readUInt32BE(4), index), associated, packet.subarray(header.length));
      return Buffer.concat([header, ...sealed, indexWord(index)]);
    },
    openRtcp(packet, index) {
      const header = packet.subarray(0, RTCP_HEADER_BYTES);
      const associated = Buffer.concat([header, indexWord(index)]);
      const sealed = packet.subarray(header.length, -SRTCP_INDEX_BYTES);
      const body = openGcm(secret, nonce(packet.readUInt32BE(4), index), associated, sealed);
      return body && Buffer.concat([header, body]);
    },
    rtcpIndex: (packet) => packet.readUInt32BE(packet.length - SRTCP_INDEX_BYTES) % SRTCP_INDEX_RANGE,
  };
}

/** RFC 3711 §4.1.1 and §4.2. */
function counterMode({ key, salt, authKey }: SessionKeys): Transform {
  const secret = createSecretKey(key);
  const authSecret = createSecretKey(authKey);
  const crypt = (packet: Buffer, headerLength: number, ssrc: number, index: number): Buffer => {
    const cipher = createCipheriv('aes-128-ctr', secret, saltedIndex(salt, ssrc, index, 16));
    return Buffer.concat([packet.subarray(0, headerLength), cipher.update(packet.subarray(headerLength))]);
  };
  const tag = (encrypted: Buffer, suffix: Buffer): Buffer =>
    createHmac('sha1', authSecret).update(encrypted).update(suffix).digest().subarray(0, HMAC_TAG_BYTES);
  const rolloverCounter = (index: number): Buffer => uint(4, Math.floor(index / SEQUENCE_RANGE));
  return {
    tagBytes: HMAC_TAG_BYTES,
    sealRtp(packet, index) {
      const encrypted = crypt(packet, rtpHeaderLength(packet), packet.readUInt32BE(8), index);
      return Buffer.concat([encrypted, tag(encrypted, rolloverCounter(index))]);
    },
    openRtp(packet, index) {
      const encrypted = packet.subarray(0, -HMAC_TAG_BYTES);
      if (!timingSafeEqual(packet.subarray(-HMAC_TAG_BYTES), tag(encrypted, rolloverCounter(index)))) return undefined;
      return crypt(encrypted, rtpHeaderLength(encrypted), packet.readUInt32BE(8), index);
    },
    sealRtcp(packet, index) {
      const encrypted = crypt(packet, RTCP_HEADER_BYTES, packet.readUInt32BE(4), index);
      return Buffer.concat([encrypted, indexWord(index), tag(encrypted, indexWord(index))]);
    },
    openRtcp(packet, index) {
      const encrypted = packet.subarray(0, -HMAC_TAG_BYTES - SRTCP_INDEX_BYTES);
      if (!timingSafeEqual(packet.subarray(-HMAC_TAG_BYTES), tag(encrypted, indexWord(index)))) return undefined;
      return crypt(encrypted, RTCP_HEADER_BYTES, packet.readUInt32BE(4), index);
    },
    rtcpIndex: (packet) => packet.readUInt32BE(packet.length - HMAC_TAG_BYTES - SRTCP_INDEX_BYTES) % SRTCP_INDEX_RANGE,
  };
}
