import type { ZodError } from 'zod';

const MAX_ISSUES = 3;
const MAX_ISSUE_LENGTH = 400;

type Issue = ZodError['issues'][number];

export function describeIssue({ path, message }: Issue): string {
  return (path.length > 0 ? `${path.join('.')}: ${message}` : message).slice(0, MAX_ISSUE_LENGTH);
}

/** One short line that names the first fields at fault. */
export function describeIssues(error: ZodError): string {
  return joinComplaints(error.issues.map(describeIssue));
}

export function joinComplaints(complaints: readonly string[]): string {
  return complaints.slice(0, MAX_ISSUES).join('; ');
}

/** With a full stop, unless it ends in a question. */
export function asSentence(text: string): string {
  return /[.?]$/.test(text) ? text : `${text}.`;
}
