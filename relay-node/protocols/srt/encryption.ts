// The keys of each direction. Both start with the handshake's, then each sender refreshes its own
// (draft-sharabayko-srt §6.1.6).
import { randomBytes } from 'node:crypto';
import { deriveKek, type Kek, type Keys, parseKeyMaterial, serializeKeyMaterial, unwrapKeys } from './key-material.ts';
import { type DataPacket, KEY } from './packet.ts';
import { StreamCipher } from './stream-cipher.ts';

const DEFAULT_KEY_REFRESH_PACKETS = 2 ** 24;
/** A new salt needs a new KEK, which is slow. Requests that come sooner are ignored, and the peer repeats them. */
const MIN_DERIVATION_INTERVAL_MS = 1_000;

interface SendingKey {
  readonly flags: number;
  readonly key: Buffer;
  readonly cipher: StreamCipher;
}

/** Changes to a new key only when the peer has confirmed it, so no packet is sent that cannot be read. */
export class Encrypter {
  readonly #kek: Kek;
  readonly #refreshPackets: number;
  #current: SendingKey;
  #next: { readonly key: SendingKey; readonly announcement: Buffer } | undefined;
  #packetsUnderKey = 0;

  constructor({ kek, even, odd }: Keys, refreshPackets = DEFAULT_KEY_REFRESH_PACKETS) {
    const key = even ?? odd;
    if (!key) throw new TypeError('there is no stream key');
    this.#kek = kek;
    this.#refreshPackets = refreshPackets;
    this.#current = this.#sendingKey(even ? KEY.even : KEY.odd, key);
  }

  get keyFlags(): number {
    return this.#current.flags;
  }

  /** The key material to repeat until the peer echoes it. */
  get announcement(): Buffer | undefined {
    return this.#next?.announcement;
  }

  encrypt(sequenceNumber: number, payload: Buffer): Buffer {
    if (++this.#packetsUnderKey >= this.#refreshPackets && !this.#next) this.#prepareNextKey();
    return this.#current.cipher.apply(sequenceNumber, payload);
  }

  /** Whether this response brought the next key into use. */
  confirm(keyMaterial: Buffer): boolean {
    if (!this.#next?.announcement.equals(keyMaterial)) return false;
    this.#current = this.#next.key;
    this.#next = undefined;
    this.#packetsUnderKey = 0;
    return true;
  }

  #prepareNextKey(): void {
    const current = this.#current;
    const next = this.#sendingKey(current.flags ^ KEY.both, randomBytes(current.key.length));
    const [even, odd] = current.flags === KEY.even ? [current.key, next.key] : [next.key, current.key];
    this.#next = { key: next, announcement: serializeKeyMaterial({ kek: this.#kek, even, odd }) };
  }

  #sendingKey(flags: number, key: Buffer): SendingKey {
    return { flags, key, cipher: new StreamCipher(key, this.#kek.salt) };
  }
}

/** Keeps a key until another takes its place, for the sake of retransmissions. */
export class Decrypter {
  readonly #ciphers = new Map<number, { readonly key: Buffer; readonly cipher: StreamCipher }>();
  #kek: Kek;
  #derivedAtMs = Number.NEGATIVE_INFINITY;

  constructor(keys: Keys) {
    this.#kek = keys.kek;
    this.#install(keys);
  }

  /** Nothing if the packet is in the clear, or under a key that has not been announced. */
  decrypt({ keyFlags, sequenceNumber, payload }: DataPacket): Buffer | undefined {
    return this.#ciphers.get(keyFlags)?.cipher.apply(sequenceNumber, payload);
  }

  refresh(keyMaterial: Buffer, nowMs: number): 'new' | 'known' | 'refused' {
    const material = parseKeyMaterial(keyMaterial);
    let kek = this.#kek;
    if (!kek.salt.equals(material.salt) || kek.key.length !== material.keyBytes) {
      if (nowMs < this.#derivedAtMs + MIN_DERIVATION_INTERVAL_MS) return 'refused';
      this.#derivedAtMs = nowMs;
      kek = deriveKek(kek.passphrase, material.salt, material.keyBytes);
    }
    const keys = unwrapKeys(material, kek);
    if (!keys) return 'refused';
    this.#kek = kek;
    return this.#install(keys) ? 'new' : 'known';
  }

  /** Whether any key is new. */
  #install({ kek, even, odd }: Keys): boolean {
    let changed = false;
    for (const [flags, key] of [
      [KEY.even, even],
      [KEY.odd, odd],
    ] as const) {
      if (!key || this.#ciphers.get(flags)?.key.equals(key)) continue;
      this.#ciphers.set(flags, { key, cipher: new StreamCipher(key, kek.salt) });
      changed = true;
    }
    return changed;
  }
}
