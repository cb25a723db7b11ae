import type { Context } from 'hono';
import { MAX_SDP_BYTES } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';

/** A body over the limit is still read, and discarded, up to this size, so that its sender gets to see the refusal. */
const MAX_DISCARDED_BYTES = 8 * 1024 * 1024;

/**
 * To be called before any answer: one that leaves part of the body unread resets the connection, and the client may
 * miss it. Few requests need more room than an offer does.
 */
export async function readBody(c: Context, maxBytes = MAX_SDP_BYTES): Promise<string> {
  const text = await readAtMost(c.req.raw.body, maxBytes, MAX_DISCARDED_BYTES);
  if (text === undefined) throw new Refusal('too-large', `The body is over the limit of ${maxBytes} bytes.`);
  return text;
}

/** For a body that states its length, which lets the runtime gather it without passing each chunk through here. */
export async function readBytes(c: Context, maxBytes: number): Promise<Uint8Array> {
  if (Number(c.req.header('Content-Length') ?? Number.NaN) <= maxBytes)
    return new Uint8Array(await c.req.raw.arrayBuffer());
  await readAtMost(c.req.raw.body, 0, MAX_DISCARDED_BYTES);
  throw new Refusal('too-large', `The body must have a Content-Length of at most ${maxBytes} bytes.`);
}

/** Nothing if it is too long. */
export async function readAtMost(
  body: ReadableStream<Uint8Array> | null,
  maxBytes: number,
  stopAtBytes = maxBytes,
): Promise<string | undefined> {
  const decoder = new TextDecoder();
  let text = '';
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size <= maxBytes) text += decoder.decode(chunk, { stream: true });
    else if (size > stopAtBytes) break;
  }
  return size <= maxBytes ? text + decoder.decode() : undefined;
}

/** Parameters such as `charset` do not count. */
export function hasMediaType(c: Context, type: string): boolean {
  return c.req.header('Content-Type')?.split(';')[0]?.trim().toLowerCase() === type;
}

export function requireMediaType(c: Context, expected: string): void {
  if (!hasMediaType(c, expected))
    throw new Refusal('wrong-media-type', `Send the body with "Content-Type: ${expected}".`);
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Refusal('bad-request', 'The body is not valid JSON. Check its quotes, which a shell may have removed.');
  }
}
