// What the two versions of the Action Message Format have in common.
import type { ByteReader } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

/** Commands and metadata take a few hundred bytes, and a long token a few thousand. */
export const MAX_AMF_BYTES = 64 * 1024;
/** The deepest that encoders go is three, in the track maps of Enhanced RTMP. */
export const MAX_AMF_DEPTH = 16;
export const MAX_AMF_VALUES = 4_096;

/** A date is read as its milliseconds, XML as its text, and a typed object or an ECMA array as a plain object. */
export type AmfValue = number | boolean | string | null | undefined | readonly AmfValue[] | AmfObject;

export interface AmfObject {
  readonly [name: string]: AmfValue;
}

/** Counts the values of one message, and how deep they lie. */
export class AmfBudget {
  #values = 0;
  #depth = 0;

  spend<T>(readValue: () => T): T {
    if (++this.#values > MAX_AMF_VALUES) throw new MalformedError(`more than ${MAX_AMF_VALUES} AMF values`);
    if (++this.#depth > MAX_AMF_DEPTH) throw new MalformedError(`AMF values nest deeper than ${MAX_AMF_DEPTH}`);
    const value = readValue();
    this.#depth--;
    return value;
  }
}

/** The values that later ones may refer to by number. */
export class ReferenceTable<T> {
  readonly #entries: (T | null)[] = [];

  /** A value has its number from its first byte on. Until its last it reads as null, so nothing contains itself. */
  add(read: () => T): T {
    const index = this.#entries.push(null) - 1;
    const entry = read();
    this.#entries[index] = entry;
    return entry;
  }

  get(index: number): T | null {
    if (index >= this.#entries.length) throw new MalformedError('an AMF reference points at nothing');
    return this.#entries[index] ?? null;
  }
}

export function readDouble(reader: ByteReader): number {
  return reader.bytes(8).readDoubleBE();
}

/** The value's properties, of which anything but an object has none. */
export function propertiesOf(value: AmfValue): AmfObject {
  return typeof value === 'object' && value !== null && !isList(value) ? value : {};
}

export function textOf(value: AmfValue): string {
  return typeof value === 'string' ? value : '';
}

export function isList(value: AmfValue): value is readonly AmfValue[] {
  return Array.isArray(value);
}
