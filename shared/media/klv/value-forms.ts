// How MISB ST 0601 writes its values. Each form gives `undefined` for bytes that cannot be one of its kind.
import { toBase64, toHex } from '../bytes.ts';
import { unsignedOf } from './packets.ts';

/** Null is the standard's own mark for "out of range" or "error". */
export type Value = string | number | null;
export type Form = (bytes: Uint8Array) => Value | undefined;

const MAX_INTEGER_BYTES = 8;
const UTF_8 = new TextDecoder('utf-8', { fatal: false, ignoreBOM: true });

export const text: Form = (bytes) => UTF_8.decode(bytes);

export const opaque: Form = toBase64;

export const unsigned: Form = (bytes) => (bytes.length <= MAX_INTEGER_BYTES ? unsignedOf(bytes) : undefined);

export const signed: Form = (bytes) =>
  bytes.length <= MAX_INTEGER_BYTES ? Number(BigInt.asIntN(8 * bytes.length, BigInt(`0x${toHex(bytes)}`))) : undefined;

/** An unsigned integer whose whole range stands for this one. */
export function between(size: 1 | 2 | 4, least: number, most: number): Form {
  return (bytes) =>
    bytes.length === size ? least + ((most - least) * unsignedOf(bytes)) / (256 ** size - 1) : undefined;
}

/** A signed integer that stands for up to `most` either way. The one that has no opposite is the mark. */
export function around(size: 2 | 4, most: number): Form {
  const largest = 256 ** size / 2 - 1;
  return (bytes) => {
    if (bytes.length !== size) return undefined;
    const value = (unsignedOf(bytes) << (32 - 8 * size)) >> (32 - 8 * size);
    return value < -largest ? null : (most * value) / largest;
  };
}

/** IMAPB of MISB ST 1201, in any length. With its first bit set it is an infinity, or no number. */
export function mapped(least: number, most: number): Form {
  return (bytes) => {
    if (bytes.length > MAX_INTEGER_BYTES) return undefined;
    const [value, top] = [unsignedOf(bytes), 2 ** (8 * bytes.length - 1)];
    if (value > top) return null;
    const step = 2 ** Math.ceil(Math.log2(most - least)) / top;
    // A range that spans zero is shifted so that zero is exact.
    return step * value + (least < 0 && most > 0 ? step * Math.floor(least / step) : least);
  };
}
