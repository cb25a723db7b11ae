// Splits handshake messages to fit datagrams, and puts them together again (RFC 6347 §4.2.3).
import { ByteReader, uint, vector } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { MAX_CONTENT_BYTES } from './records.ts';

const FRAGMENT_HEADER_BYTES = 12;
const MAX_FRAGMENT_BYTES = MAX_CONTENT_BYTES - FRAGMENT_HEADER_BYTES;
/** Room for a chain of several RSA-4096 certificates. */
export const MAX_MESSAGE_BYTES = 16 * 1024;
/** How far ahead of the next message fragments are kept. The longest flight has five messages. */
const MAX_MESSAGES_AHEAD = 8;
/** For a whole handshake, counting messages that were begun and then displaced. */
const MAX_HANDSHAKE_BYTES = 4 * MAX_MESSAGE_BYTES;

export interface HandshakeMessage {
  readonly type: number;
  readonly sequence: number;
  readonly epoch: number;
  readonly body: Buffer;
}

/** A piece of a message's body, which is `length` bytes in all. */
export interface Fragment extends HandshakeMessage {
  readonly length: number;
  readonly offset: number;
}

export function parseFragments(content: Buffer, epoch: number): Fragment[] {
  return new ByteReader(content).each((reader) => {
    const [type, length, sequence, offset] = [reader.uint(1), reader.uint(3), reader.uint(2), reader.uint(3)];
    const body = reader.vector(3);
    if (length > MAX_MESSAGE_BYTES) throw new MalformedError('the handshake message is too large');
    if (offset + body.length > length) throw new MalformedError('the fragment runs past the end of its message');
    return { type, sequence, epoch, length, offset, body };
  });
}

/** One fragment. By default the whole message, which is the form that the transcript holds. */
export function serializeFragment({ type, sequence, body }: HandshakeMessage, offset = 0, size = body.length): Buffer {
  const piece = vector(3, body.subarray(offset, offset + size));
  return Buffer.concat([uint(1, type), uint(3, body.length), uint(2, sequence), uint(3, offset), piece]);
}

export function splitMessage(message: HandshakeMessage): Buffer[] {
  const count = Math.max(1, Math.ceil(message.body.length / MAX_FRAGMENT_BYTES));
  return Array.from({ length: count }, (_, n) =>
    serializeFragment(message, n * MAX_FRAGMENT_BYTES, MAX_FRAGMENT_BYTES),
  );
}

interface PartialMessage {
  readonly message: HandshakeMessage;
  /** One flag for each byte of the body. */
  readonly received: Uint8Array;
}

/** Takes fragments in any order, repeated or overlapping, and gives out whole messages in order. */
export class Reassembler {
  readonly #partials = new Map<number, PartialMessage>();
  #nextSequence = 0;
  #allocatedBytes = 0;

  add({ type, sequence, epoch, length, offset, body }: Fragment): void {
    if (sequence < this.#nextSequence || sequence >= this.#nextSequence + MAX_MESSAGES_AHEAD) return;
    let partial = this.#partials.get(sequence);
    // Bytes that came in the clear never join, or displace, those that came encrypted.
    if (partial && partial.message.epoch > epoch) return;
    if (partial?.message.type !== type || partial.message.epoch !== epoch || partial.received.length !== length) {
      if (this.#allocatedBytes + length > MAX_HANDSHAKE_BYTES) throw new MalformedError('the handshake is too large');
      this.#allocatedBytes += length;
      partial = { message: { type, sequence, epoch, body: Buffer.alloc(length) }, received: new Uint8Array(length) };
      this.#partials.set(sequence, partial);
    }
    body.copy(partial.message.body, offset);
    partial.received.fill(1, offset, offset + body.length);
  }

  take(): HandshakeMessage | undefined {
    const partial = this.#partials.get(this.#nextSequence);
    if (!partial || partial.received.includes(0)) return undefined;
    this.#partials.delete(this.#nextSequence++);
    return partial.message;
  }
}
