import { z } from 'zod';

const MAX_NAME_LENGTH = 128;

// No leading dot and no separators, so a name is safe as it stands in URLs, headers and file names.
const NAME = `[A-Za-z0-9_][A-Za-z0-9_.-]{0,${MAX_NAME_LENGTH - 1}}`;
const NAME_RULE = `names are 1 to ${MAX_NAME_LENGTH} letters, digits, "_", "-" or ".", and do not start with "-" or "."`;

/** `app/stream`. */
export const streamPathSchema = z
  .string()
  .regex(new RegExp(`^${NAME}/${NAME}$`), `must be "app/stream", where ${NAME_RULE}`);

/** One stream (`live/cam`), those with a prefix (`live/cam-*`), a whole app (`live/*`) or everything (`*`). */
export const pathPatternSchema = z
  .string()
  .regex(
    new RegExp(`^(\\*|${NAME}/(\\*|${NAME}\\*?))$`),
    `must be "app/stream", "app/prefix*", "app/*" or "*", where ${NAME_RULE}`,
  );

export function isWildcard(pattern: string): boolean {
  return pattern.endsWith('*');
}

export function matchesPattern(pattern: string, path: string): boolean {
  return isWildcard(pattern) ? path.startsWith(pattern.slice(0, -1)) : path === pattern;
}
