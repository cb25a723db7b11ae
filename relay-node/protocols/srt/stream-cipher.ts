import { type Cipheriv, createCipheriv } from 'node:crypto';
import { MAX_PAYLOAD_BYTES } from './packet.ts';

const BLOCK_BYTES = 16;
const INDEX_OFFSET = 10;
const BLOCK_COUNTER_OFFSET = 14;

/**
 * AES-CTR under one stream key (draft-sharabayko-srt §6.1.2, §6.2.2). The counter blocks go through one lasting ECB
 * cipher, because Node cannot change a cipher's IV, and a new cipher for each packet costs more than the encryption.
 */
export class StreamCipher {
  readonly #blockCipher: Cipheriv;
  readonly #counters = new DataView(new ArrayBuffer(Math.ceil(MAX_PAYLOAD_BYTES / BLOCK_BYTES) * BLOCK_BYTES));
  readonly #saltUnderIndex: number;

  constructor(key: Buffer, salt: Buffer) {
    this.#blockCipher = createCipheriv(`aes-${8 * key.length}-ecb`, key, null).setAutoPadding(false);
    this.#saltUnderIndex = salt.readInt32BE(INDEX_OFFSET);
    const counters = Buffer.from(this.#counters.buffer);
    for (let at = 0; at < counters.length; at += BLOCK_BYTES) {
      salt.copy(counters, at, 0, INDEX_OFFSET);
      counters.writeUInt16BE(at / BLOCK_BYTES, at + BLOCK_COUNTER_OFFSET);
    }
  }

  /** Encrypts or decrypts into a new buffer. The sequence number is the one on the wire. */
  apply(sequenceNumber: number, payload: Buffer): Buffer {
    const { length } = payload;
    const counters = this.#counters;
    const index = this.#saltUnderIndex ^ sequenceNumber;
    let end = 0;
    for (; end < length; end += BLOCK_BYTES) counters.setInt32(end + INDEX_OFFSET, index);
    const output = this.#blockCipher.update(new Uint8Array(counters.buffer, 0, end));

    const from = new DataView(payload.buffer, payload.byteOffset, length);
    const to = new DataView(output.buffer, output.byteOffset, length);
    let at = 0;
    for (; at + 4 <= length; at += 4) to.setInt32(at, to.getInt32(at, true) ^ from.getInt32(at, true), true);
    for (; at < length; at++) to.setUint8(at, to.getUint8(at) ^ from.getUint8(at));
    return output.subarray(0, length);
  }
}
