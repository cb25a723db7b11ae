import { createHash, createHmac } from 'node:crypto';
import { ByteReader } from '../bytes.ts';
import { type MasterKey, SRTP_KEY_BYTES, SRTP_PROFILES, type SrtpProfile } from '../srtp/keys.ts';
import type { TrafficKey } from './records.ts';

export type DtlsRole = 'client' | 'server';

export interface KeyInputs {
  readonly premasterSecret: Buffer;
  readonly clientRandom: Buffer;
  readonly serverRandom: Buffer;
  /** The transcript up to and including ClientKeyExchange, if the extended master secret (RFC 7627) is in use. */
  readonly transcript: Buffer | undefined;
}

const MASTER_SECRET_BYTES = 48;
const VERIFY_DATA_BYTES = 12;
const TRAFFIC_KEY_BYTES = 16;
const TRAFFIC_SALT_BYTES = 4;

/** Everything that is derived from the master secret (RFC 5246 §6.3 and §8.1, RFC 5764 §4.2). */
export class KeySchedule {
  readonly #masterSecret: Buffer;
  readonly #clientRandom: Buffer;
  readonly #serverRandom: Buffer;

  constructor({ premasterSecret, clientRandom, serverRandom, transcript }: KeyInputs) {
    this.#clientRandom = clientRandom;
    this.#serverRandom = serverRandom;
    this.#masterSecret = transcript
      ? prf(premasterSecret, 'extended master secret', [sha256(transcript)], MASTER_SECRET_BYTES)
      : prf(premasterSecret, 'master secret', [clientRandom, serverRandom], MASTER_SECRET_BYTES);
  }

  trafficKeys(): Record<DtlsRole, TrafficKey> {
    const seed = [this.#serverRandom, this.#clientRandom];
    return this.#keyPair('key expansion', seed, TRAFFIC_KEY_BYTES, TRAFFIC_SALT_BYTES);
  }

  srtpKeys(profile: SrtpProfile): Record<DtlsRole, MasterKey> {
    const seed = [this.#clientRandom, this.#serverRandom];
    const keys = this.#keyPair('EXTRACTOR-dtls_srtp', seed, SRTP_KEY_BYTES, SRTP_PROFILES[profile].saltBytes);
    return { client: { profile, ...keys.client }, server: { profile, ...keys.server } };
  }

  /** The body of the Finished message that `sender` sends after `transcript`. */
  verifyData(sender: DtlsRole, transcript: Buffer): Buffer {
    return prf(this.#masterSecret, `${sender} finished`, [sha256(transcript)], VERIFY_DATA_BYTES);
  }

  #keyPair(label: string, seed: Buffer[], keyBytes: number, saltBytes: number): Record<DtlsRole, TrafficKey> {
    const block = new ByteReader(prf(this.#masterSecret, label, seed, 2 * (keyBytes + saltBytes)));
    const [clientKey, serverKey] = [block.bytes(keyBytes), block.bytes(keyBytes)];
    return {
      client: { key: clientKey, salt: block.bytes(saltBytes) },
      server: { key: serverKey, salt: block.bytes(saltBytes) },
    };
  }
}

/** RFC 5246 §5. */
function prf(secret: Buffer, label: string, seed: Buffer[], length: number): Buffer {
  const labelled = Buffer.concat([Buffer.from(label), ...seed]);
  const blocks: Buffer[] = [];
  for (let chained: Buffer = labelled; blocks.length * 32 < length; ) {
    chained = createHmac('sha256', secret).update(chained).digest();
    blocks.push(createHmac('sha256', secret).update(chained).update(labelled).digest());
  }
  return Buffer.concat(blocks, length);
}

function sha256(data: Buffer): Buffer {
  return createHash('sha256').update(data).digest();
}
