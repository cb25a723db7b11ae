import type { Context } from 'hono';
import { describeIssues } from '../../shared/describe-issues.ts';
import { Refusal } from '../../shared/refusal.ts';
import { streamPathSchema } from '../../shared/stream-path.ts';

/** The address that the client used, also behind a proxy that ends TLS. A client that lies here misleads only itself. */
export function originOf(c: Context): string {
  const url = new URL(c.req.url);
  if (c.req.header('X-Forwarded-Proto')?.startsWith('https')) url.protocol = 'https:';
  return url.origin;
}

/** From the route's `app` and `stream` parameters. */
export function streamPathOf(c: Context): string {
  const parsed = streamPathSchema.safeParse(`${c.req.param('app')}/${c.req.param('stream')}`);
  if (parsed.success) return parsed.data;
  throw new Refusal('bad-request', `The stream's path ${describeIssues(parsed.error)}.`);
}

export function bearerOf(c: Context): string | undefined {
  return /^Bearer\s+(\S.*)$/i.exec(c.req.header('Authorization') ?? '')?.[1]?.trim();
}

/** The entity tags of If-Match (RFC 9110 §13.1.1). Clients quote the wildcard, and proxies weaken tags. */
export function ifMatchOf(c: Context): '*' | string[] {
  const header = c.req.header('If-Match');
  if (!header) throw new Refusal('etag-required', "Send If-Match with the session's ETag, or with * to restart ICE.");
  const tags = header.split(',').map((tag) => tag.trim().replace(/^W\//, '').replaceAll('"', ''));
  return tags.includes('*') ? '*' : tags;
}
