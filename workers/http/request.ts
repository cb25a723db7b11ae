import type { Context } from 'hono';

const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'ws:': 80, 'https:': 443, 'wss:': 443 };

/** The URL that the client used, also behind a proxy that ends TLS. A client that lies here misleads only itself. */
export function urlOf(c: Context): URL {
  const { url } = c.req;
  return new URL(c.req.header('X-Forwarded-Proto')?.startsWith('https') ? url.replace(/^http:/, 'https:') : url);
}

export function originOf(c: Context): string {
  return urlOf(c).origin;
}

/** With the port written even if it is the usual one. */
export function originWithPort({ protocol, host, port }: URL): string {
  const usual = port ? undefined : DEFAULT_PORTS[protocol];
  return `${protocol}//${host}${usual ? `:${usual}` : ''}`;
}

export function bearerOf(c: Context): string | undefined {
  return /^Bearer\s+(\S.*)$/i.exec(c.req.header('Authorization') ?? '')?.[1]?.trim();
}

/** The entity tags of If-Match (RFC 9110 §13.1.1). Clients quote the wildcard, and proxies weaken tags. */
export function ifMatchOf(c: Context): '*' | string[] | undefined {
  const header = c.req.header('If-Match');
  if (!header) return undefined;
  const tags = header.split(',').map((tag) => tag.trim().replace(/^W\//, '').replaceAll('"', ''));
  return tags.includes('*') ? '*' : tags;
}
