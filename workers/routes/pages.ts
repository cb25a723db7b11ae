import { type Context, Hono } from 'hono';
import { API_PATH } from '../../shared/api/operation.ts';
import { requireNames } from '../auth/attempt.ts';
import type { Edge } from '../env.ts';

const POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'";
/** HLS comes from whichever relay the edge picks, which may have joined after the page was loaded. */
const WATCH_POLICY = `${POLICY}; connect-src 'self' https: http:; media-src 'self' blob: https: http:`;
const PAGE_HEADERS = {
  // A page's URL holds a token.
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};
const MEDIA_TYPES: Record<string, string> = {
  html: 'text/html; charset=utf-8',
  js: 'text/javascript; charset=utf-8',
  css: 'text/css; charset=utf-8',
  svg: 'image/svg+xml',
};
const ASSET_HEADERS = { 'Cache-Control': 'public, max-age=31536000, immutable' };

/** The pages are static. They read the stream's path and the token from their own URL. */
export const pages = new Hono<Edge>()
  .get('/publish/:app/:stream', (c) => servePage(c, '/publish.html'))
  .get('/watch/:app/:stream', (c) => servePage(c, '/watch.html', WATCH_POLICY))
  .get(`${API_PATH}/docs`, (c) => servePage(c, '/reference.html'))
  .get('/assets/:file{[\\w-]+\\.\\w+}', (c) => serveFile(c, c.req.path, ASSET_HEADERS));

function servePage(c: Context<Edge>, file: string, policy = POLICY): Promise<Response> {
  requireNames(c.req.param());
  return serveFile(c, file, { ...PAGE_HEADERS, 'Content-Security-Policy': policy });
}

async function serveFile(c: Context<Edge>, file: string, headers: Record<string, string>): Promise<Response> {
  const response = await c.env.ASSETS.fetch(new URL(file, c.req.url));
  if (!response.ok) return c.notFound();
  const type = MEDIA_TYPES[file.slice(file.lastIndexOf('.') + 1)] ?? 'application/octet-stream';
  return new Response(response.body, {
    headers: { ...headers, 'Content-Type': type, 'X-Content-Type-Options': 'nosniff' },
  });
}
