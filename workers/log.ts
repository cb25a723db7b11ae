/** One line of JSON. Workers Logs indexes its fields, and `serve` merges it into the relay's log. */
export function log(level: 'info' | 'warn' | 'error', msg: string, fields: Record<string, unknown>): void {
  console[level](JSON.stringify({ level, ...fields, msg }));
}

/** A failed query's own message lists its parameters, which may be secrets, so only its cause is told. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return 'params' in error ? describeError(error.cause) : (error.stack ?? error.message);
}
