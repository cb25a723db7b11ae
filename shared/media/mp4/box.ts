import { ascii, type Pieces, setUint, sizeOf, uints } from '../bytes.ts';

type Content = Uint8Array | Pieces;

/** ISO/IEC 14496-12 §4.2. */
export function box(type: string, ...contents: Content[]): Pieces {
  const pieces = contents.flat();
  const header = ascii(`size${type}`);
  setUint(header, 0, 4, header.length + sizeOf(pieces));
  return [header, ...pieces];
}

export function fullBox(type: string, version: number, flags: number, ...contents: Content[]): Pieces {
  return box(type, uints(4, version * 2 ** 24 + flags), ...contents);
}

export function zeros(length: number): Uint8Array {
  return new Uint8Array(length);
}
