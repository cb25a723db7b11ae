/** Bytes from a peer that break their format. Whoever owns the socket counts and drops them. */
export class MalformedError extends Error {
  override readonly name = 'MalformedError';
}
