import { ApiError } from '../shared/api/client.ts';
import { UsageError } from './usage-error.ts';

export const EXIT = { mistake: 1, differs: 2, unavailable: 3, refused: 4, notFound: 5, conflict: 6 } as const;

export const EXIT_CODES_HELP = `Exit codes:
  0  done
  ${EXIT.mistake}  a flag, an argument or a file is wrong
  ${EXIT.differs}  "config diff" found differences
  ${EXIT.unavailable}  the server cannot be reached, or is not working
  ${EXIT.refused}  the key is wrong, or its role is too low
  ${EXIT.notFound}  there is no such thing
  ${EXIT.conflict}  someone else changed it first, or it is in use`;

const BY_STATUS: Record<number, number> = {
  400: EXIT.mistake,
  401: EXIT.refused,
  403: EXIT.refused,
  404: EXIT.notFound,
  409: EXIT.conflict,
  412: EXIT.conflict,
  413: EXIT.mistake,
  422: EXIT.conflict,
  429: EXIT.refused,
};

export function exitCodeOfStatus(status: number): number {
  return BY_STATUS[status] ?? EXIT.unavailable;
}

/** Nothing for an error that is a fault in this program. */
export function exitCodeOf(error: unknown): number | undefined {
  // Without a code, the answer was not Millrace's.
  if (error instanceof ApiError) return error.code ? exitCodeOfStatus(error.status) : EXIT.unavailable;
  return error instanceof UsageError ? error.exitCode : undefined;
}
