/** Bytes in several pieces, so that nesting and joining copy nothing. */
export type Pieces = readonly Uint8Array[];

/** Big-endian, in `size` bytes each. Exact up to 2^53. */
export function uints(size: number, ...values: number[]): Uint8Array {
  const bytes = new Uint8Array(size * values.length);
  for (const [place, value] of values.entries()) setUint(bytes, size * place, size, value);
  return bytes;
}

export function setUint(bytes: Uint8Array, offset: number, size: number, value: number): void {
  for (let at = offset + size - 1, rest = value; at >= offset; at--, rest = Math.floor(rest / 256))
    bytes[at] = rest % 256;
}

export function getUint(bytes: Uint8Array, offset: number, size: number): number {
  let value = 0;
  for (let at = offset; at < offset + size; at++) value = 256 * value + (bytes[at] ?? 0);
  return value;
}

export function ascii(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

export function sizeOf(pieces: Pieces): number {
  return pieces.reduce((sum, { length }) => sum + length, 0);
}

export function joined(pieces: Pieces): Uint8Array {
  const whole = new Uint8Array(sizeOf(pieces));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}
