import type { ZodError } from 'zod';

const MAX_ISSUES = 3;
const MAX_ISSUE_LENGTH = 300;

/** One short line that names the first fields at fault. */
export function describeIssues(error: ZodError): string {
  return error.issues
    .slice(0, MAX_ISSUES)
    .map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message))
    .map((line) => line.slice(0, MAX_ISSUE_LENGTH))
    .join('; ');
}
