import { readFileSync, statSync } from 'node:fs';
import { UsageError } from './usage-error.ts';

/** The largest configuration, with comments, in UTF-16. */
const MAX_FILE_BYTES = 8 * 1024 * 1024;

/** Reads a small file as editors and shells save them: UTF-8 or UTF-16, with any line ending. Lines end in `\n`. */
export function readTextFile(path: string, what: string): string {
  let bytes: Buffer;
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES} bytes`);
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(`Cannot read ${what}: ${(error as Error).message}.`);
  }
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
}

/** The same, without stray spaces and empty lines. */
export function readTrimmedFile(path: string, what: string): string {
  const lines = readTextFile(path, what).split('\n');
  return lines
    .map((line) => line.trim())
    .filter((line) => line !== '')
    .join('\n');
}

/** By the byte-order mark, or by the zero byte that UTF-16 gives the first character of ASCII text. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
