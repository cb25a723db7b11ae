import { MalformedError } from './malformed.ts';

export const EMPTY: Buffer = Buffer.alloc(0);

/** Reads big-endian fields in order. Reading past the end throws `MalformedError`. Slices share the input's memory. */
export class ByteReader {
  readonly #bytes: Buffer;
  #offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get offset(): number {
    return this.#offset;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  uint(size: 1 | 2 | 3 | 4 | 6): number {
    return this.#bytes.readUIntBE(this.#advance(size), size);
  }

  bytes(length: number): Buffer {
    const start = this.#advance(length);
    return this.#bytes.subarray(start, start + length);
  }

  /** Bytes that follow their own length. */
  vector(lengthSize: 1 | 2 | 3): Buffer {
    return this.bytes(this.uint(lengthSize));
  }

  rest(): Buffer {
    return this.bytes(this.remaining);
  }

  /** Applies `read` until nothing remains. */
  each<T>(read: (reader: ByteReader) => T): T[] {
    const items: T[] = [];
    while (this.remaining > 0) items.push(read(this));
    return items;
  }

  #advance(length: number): number {
    if (length < 0 || length > this.remaining) throw new MalformedError('a field runs past the end of its message');
    this.#offset += length;
    return this.#offset - length;
  }
}

export function uint(size: 1 | 2 | 3 | 4 | 6, value: number): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  bytes.writeUIntBE(value, 0, size);
  return bytes;
}

/** The parts, after their joint length. */
export function vector(lengthSize: 1 | 2 | 3, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([uint(lengthSize, length), ...parts]);
}

/** A copy to keep: outside Buffer's shared pool, all of which it would hold on to. */
export function ownCopy(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}

export function roundUpToWord(length: number): number {
  return (length + 3) & ~3;
}

/** Adds zeros up to a multiple of four bytes. */
export function padToWord(bytes: Buffer): Buffer {
  return Buffer.concat([bytes], roundUpToWord(bytes.length));
}
