import { readTrimmedFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';

export interface PemPair {
  readonly certificate: string;
  readonly key: string;
}

/** Reads the files of `--NAME-cert` and `--NAME-key`, if they were given. `check` throws if they will not do. */
export function readPemPair(
  name: string,
  [certificateFile, keyFile]: readonly (string | undefined)[],
  check: (pair: PemPair) => unknown,
): PemPair | undefined {
  const flags = `--${name}-cert and --${name}-key`;
  if (!certificateFile && !keyFile) return undefined;
  if (!certificateFile || !keyFile) throw new UsageError(`${flags} go together. Give both, or neither.`);
  const certificate = readTrimmedFile(certificateFile, `--${name}-cert`);
  const pair = { certificate, key: readTrimmedFile(keyFile, `--${name}-key`) };
  try {
    check(pair);
  } catch (error) {
    throw new UsageError(`${flags}: ${(error as Error).message}.`);
  }
  return pair;
}
