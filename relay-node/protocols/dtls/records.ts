// The record layer (RFC 6347 §4.1): epoch 0 in the clear, epoch 1 under AES-128-GCM (RFC 5288).
import { createSecretKey, type KeyObject } from 'node:crypto';
import { GCM_TAG_BYTES, openGcm, sealGcm } from '../aes-gcm.ts';
import { ByteReader, uint, vector } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { ReplayWindow } from '../replay-window.ts';

export const DTLS_1_2 = 0xfefd;
export const CONTENT = { changeCipherSpec: 20, alert: 21, handshake: 22, applicationData: 23 } as const;

/** Fits every path that WebRTC is expected to cross. */
const MAX_DATAGRAM_BYTES = 1200;
const HEADER_BYTES = 13;
const EXPLICIT_NONCE_BYTES = 8;
/** The most content that a record of either epoch can hold and still fit a datagram. */
export const MAX_CONTENT_BYTES = MAX_DATAGRAM_BYTES - HEADER_BYTES - EXPLICIT_NONCE_BYTES - GCM_TAG_BYTES;
const REPLAY_WINDOW = 64;

export interface DtlsRecord {
  readonly type: number;
  readonly epoch: number;
  readonly content: Buffer;
}

export interface WireRecord extends DtlsRecord {
  readonly sequence: number;
}

export interface TrafficKey {
  readonly key: Buffer;
  readonly salt: Buffer;
}

interface Cipher {
  readonly key: KeyObject;
  readonly salt: Buffer;
}

export function parseRecords(datagram: Buffer): WireRecord[] {
  return new ByteReader(datagram).each((reader) => {
    const type = reader.uint(1);
    if (reader.uint(2) >> 8 !== DTLS_1_2 >> 8) throw new MalformedError('not a DTLS record');
    return { type, epoch: reader.uint(2), sequence: reader.uint(6), content: reader.vector(2) };
  });
}

export class RecordLayer {
  readonly #nextSequence = [0, 0];
  readonly #window = new ReplayWindow(REPLAY_WINDOW);
  #ciphers: { read: Cipher; write: Cipher } | undefined;

  get hasKeys(): boolean {
    return this.#ciphers !== undefined;
  }

  setKeys(read: TrafficKey, write: TrafficKey): void {
    const cipher = ({ key, salt }: TrafficKey): Cipher => ({ key: createSecretKey(key), salt });
    this.#ciphers = { read: cipher(read), write: cipher(write) };
  }

  /** Decrypts a record of epoch 1. Returns nothing for one that is forged or replayed. */
  open(record: WireRecord): DtlsRecord | undefined {
    const cipher = this.#ciphers?.read;
    const length = record.content.length - EXPLICIT_NONCE_BYTES - GCM_TAG_BYTES;
    if (!cipher || length < 0 || !this.#window.isFresh(record.sequence)) return undefined;
    const nonce = Buffer.concat([cipher.salt, record.content.subarray(0, EXPLICIT_NONCE_BYTES)]);
    const sealed = record.content.subarray(EXPLICIT_NONCE_BYTES);
    const content = openGcm(cipher.key, nonce, associatedData(record, length), sealed);
    if (!content) return undefined;
    this.#window.accept(record.sequence);
    return { type: record.type, epoch: record.epoch, content };
  }

  /** Gives each record a new number, also when it is sent again, and fills datagrams in order. */
  pack(records: readonly DtlsRecord[]): Buffer[] {
    const datagrams: Buffer[] = [];
    for (const bytes of records.map((record) => this.#serialize(record))) {
      const last = datagrams.at(-1);
      if (last && last.length + bytes.length <= MAX_DATAGRAM_BYTES)
        datagrams.splice(-1, 1, Buffer.concat([last, bytes]));
      else datagrams.push(bytes);
    }
    return datagrams;
  }

  #serialize(plain: DtlsRecord): Buffer {
    const sequence = this.#nextSequence[plain.epoch] ?? 0;
    this.#nextSequence[plain.epoch] = sequence + 1;
    const record = { ...plain, sequence };
    const content = record.epoch === 0 ? [record.content] : this.#seal(record);
    return Buffer.concat([uint(1, record.type), uint(2, DTLS_1_2), recordNumber(record), vector(2, ...content)]);
  }

  #seal(record: WireRecord): Buffer[] {
    const cipher = this.#ciphers?.write;
    if (!cipher) throw new Error('a record of epoch 1 was written before the keys were set');
    const explicitNonce = recordNumber(record);
    const nonce = Buffer.concat([cipher.salt, explicitNonce]);
    return [
      explicitNonce,
      ...sealGcm(cipher.key, nonce, associatedData(record, record.content.length), record.content),
    ];
  }
}

function recordNumber({ epoch, sequence }: WireRecord): Buffer {
  return Buffer.concat([uint(2, epoch), uint(6, sequence)]);
}

function associatedData(record: WireRecord, length: number): Buffer {
  return Buffer.concat([recordNumber(record), uint(1, record.type), uint(2, DTLS_1_2), uint(2, length)]);
}
