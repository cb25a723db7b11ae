import type { Context, Next } from 'hono';
import { MAX_SDP_BYTES } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';

/** No request needs more than an offer does. */
const MAX_BODY_BYTES = MAX_SDP_BYTES;
/** A body over the limit is still read, and discarded, up to this size, so that its sender gets to see the refusal. */
const MAX_DISCARDED_BYTES = 8 * 1024 * 1024;

/** Reads the body first. Answering with part of it unread resets the connection, and the client may miss the answer. */
export async function bufferBody(c: Context, next: Next): Promise<void> {
  const { raw } = c.req;
  if (!raw.body || raw.method === 'GET' || raw.method === 'HEAD') return next();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of raw.body as ReadableStream<Uint8Array>) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
    else if (size > MAX_DISCARDED_BYTES) break;
  }
  if (size > MAX_BODY_BYTES) throw new Refusal('too-large', `The body is over the limit of ${MAX_BODY_BYTES} bytes.`);
  c.req.raw = new Request(raw, { body: new Blob(chunks) });
  return next();
}

/** Parameters such as `charset` do not count. */
export function requireMediaType(c: Context, expected: string): void {
  const given = c.req.header('Content-Type')?.split(';')[0]?.trim().toLowerCase();
  if (given !== expected) throw new Refusal('wrong-media-type', `Send the body with "Content-Type: ${expected}".`);
}
