// What the two roles share. Each role is a generator that reads like the RFC's diagram: it pauses where it waits for
// the peer, and knows nothing of loss, order or fragments.
import { timingSafeEqual } from 'node:crypto';
import { type MasterKey, SRTP_PROFILES, type SrtpProfile } from '../srtp/keys.ts';
import { HandshakeError } from './alert.ts';
import { type HandshakeMessage, serializeFragment } from './fragments.ts';
import type { DtlsIdentity, Fingerprint } from './identity.ts';
import { type DtlsRole, type KeyInputs, KeySchedule } from './key-schedule.ts';
import { decodeList, HELLO_EXTENSION, type Hello, MESSAGE, type MessageName } from './messages.ts';

export interface HandshakeOptions {
  readonly role: DtlsRole;
  readonly identity: DtlsIdentity;
  /** From the peer's SDP. Its certificate must match one. */
  readonly fingerprints: readonly Fingerprint[];
  /** Best first. */
  readonly srtpProfiles: readonly SrtpProfile[];
}

export interface SrtpKeys {
  readonly local: MasterKey;
  readonly remote: MasterKey;
}

/** Resumed with each of the peer's messages in turn. */
export type Steps<T> = Generator<void, T, HandshakeMessage>;

export interface Received {
  readonly name: MessageName;
  readonly body: Buffer;
}

/** Numbers the messages, keeps the transcript, and collects each flight for the connection to send. */
export class Conversation {
  #keys: KeySchedule | undefined;
  #transcript: Buffer[] = [];
  #flight: HandshakeMessage[] = [];
  #nextSequence = 0;

  get transcript(): Buffer {
    return Buffer.concat(this.#transcript);
  }

  /** Known as soon as the key exchange is done. */
  get keys(): KeySchedule | undefined {
    return this.#keys;
  }

  /** The peer's hello decides whether the transcript goes into the master secret. */
  deriveKeys(hello: Hello, inputs: KeyInputs & { transcript: Buffer }): KeySchedule {
    const extended = hello.extensions.has(HELLO_EXTENSION.extendedMasterSecret);
    this.#keys = new KeySchedule({ ...inputs, transcript: extended ? inputs.transcript : undefined });
    return this.#keys;
  }

  /** A cookie exchange is left out of the transcript (RFC 6347 §4.2.1). */
  forgetTranscript(): void {
    this.#transcript = [];
  }

  send(name: MessageName, body: Buffer): void {
    const message = { type: MESSAGE[name], sequence: this.#nextSequence++, epoch: epochOf(name), body };
    this.#transcript.push(serializeFragment(message));
    this.#flight.push(message);
  }

  /** The messages sent since the last call. */
  takeFlight(): HandshakeMessage[] {
    return this.#flight.splice(0);
  }

  *receive(...expected: MessageName[]): Steps<Received> {
    const message = yield;
    const name = expected.find((candidate) => MESSAGE[candidate] === message.type);
    if (!name || message.epoch !== epochOf(name)) {
      const got = `a message of type ${message.type} in epoch ${message.epoch}`;
      throw new HandshakeError('unexpected_message', `expected ${expected.join(' or ')}, but got ${got}`);
    }
    this.#transcript.push(serializeFragment(message));
    return { name, body: message.body };
  }

  *receiveFinished(keys: KeySchedule, sender: DtlsRole): Steps<void> {
    const expected = keys.verifyData(sender, this.transcript);
    const { body } = yield* this.receive('Finished');
    if (body.length !== expected.length || !timingSafeEqual(body, expected)) {
      throw new HandshakeError('decrypt_error', "the peer's Finished does not match the handshake");
    }
  }
}

/** The first of `ours` that the peer's hello names. */
export function chooseSrtpProfile(ours: readonly SrtpProfile[], hello: Hello): SrtpProfile {
  const theirs = decodeList(hello.extensions.get(HELLO_EXTENSION.useSrtp)) ?? [];
  const profile = ours.find((name) => theirs.includes(SRTP_PROFILES[name].id));
  if (!profile) throw new HandshakeError('handshake_failure', `the peer supports none of ${ours.join(', ')} for SRTP`);
  return profile;
}

function epochOf(name: MessageName): number {
  return name === 'Finished' ? 1 : 0;
}
