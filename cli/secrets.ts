import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeIssues } from '../shared/describe-issues.ts';
import { secretSchema } from '../shared/secret.ts';
import { readTextFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';

/** The secret in a file of the data directory, which is made at the first call. */
export function keptSecret(dataDir: string, name: string): string {
  const path = join(dataDir, name);
  if (!existsSync(path)) create(dataDir, path);
  const { data, error } = secretSchema.safeParse(readTextFile(path, path));
  if (error)
    throw new UsageError(
      `The secret in ${path} ${describeIssues(error)}. Mend the file, or delete it to get a new one.`,
    );
  return data;
}

function create(dataDir: string, path: string): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    // Renamed into place, so that a crash cannot leave half a secret.
    writeFileSync(`${path}.new`, `${randomBytes(24).toString('hex')}\n`, { mode: 0o600, flush: true });
    renameSync(`${path}.new`, path);
  } catch (error) {
    throw new UsageError(
      `Cannot write to the data directory: ${(error as Error).message}. Choose another with --data-dir.`,
    );
  }
}
