import { deriveSessionKeys, type MasterKey, type SessionKeys } from './keys.ts';
import { createTransform, type Transform } from './transform.ts';

/** Protects what is sent to one peer. */
export class SrtpSender {
  /** For the send kernel, which protects bursts under the same keys. */
  readonly rtpKeys: SessionKeys;
  readonly #rtp: Transform;
  readonly #rtcp: Transform;
  /** Shared by all SSRCs: each then sees gaps, which SRTCP allows, and never a repeat. */
  #rtcpIndex = 0;

  constructor(master: MasterKey) {
    this.rtpKeys = deriveSessionKeys(master, 'rtp');
    this.#rtp = createTransform(this.rtpKeys);
    this.#rtcp = createTransform(deriveSessionKeys(master, 'rtcp'));
  }

  /** The caller must never give two different packets of one SSRC the same index: that would reuse a keystream. */
  sealRtp(packet: Buffer, index: number): Buffer {
    return this.#rtp.sealRtp(packet, index);
  }

  sealRtcp(packet: Buffer): Buffer {
    return this.#rtcp.sealRtcp(packet, ++this.#rtcpIndex);
  }
}
