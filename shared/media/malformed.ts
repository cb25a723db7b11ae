/** Bytes from a peer that break their format. Whoever owns the socket counts and drops them. */
export class MalformedError extends Error {
  override readonly name = 'MalformedError';
}

/** Nothing if `read` finds its bytes malformed. Any other exception is a bug, and propagates. */
export function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}
