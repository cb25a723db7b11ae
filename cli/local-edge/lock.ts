import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';

/** Long enough for the edge of a server that was just killed to finish stopping. */
const WAIT_MS = 2_000;

/**
 * Keeps a second workerd away from the same Durable Objects. SQLite is only the means: it gives a lock that works on
 * every system and ends with its process. Returns the function that releases it.
 */
export function lockDirectory(directory: string): () => void {
  mkdirSync(directory, { recursive: true });
  const file = new DatabaseSync(join(directory, 'lock'), { timeout: WAIT_MS });
  try {
    file.exec('BEGIN EXCLUSIVE');
  } catch (cause) {
    throw new Error('another server is using this data directory. Stop it, or choose another with --data-dir.', {
      cause,
    });
  }
  return () => file.close();
}
