import type { Context } from 'hono';
import type { App } from '../../../shared/config/app.ts';
import { ICE_POLICY_HEADER } from '../../../shared/ice-headers.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { allowsOrigin } from '../../auth/rules.ts';
import { problemResponse } from '../../http/problem.ts';

const EXPOSED = `Location, ETag, Link, Accept-Post, Accept-Patch, Retry-After, WWW-Authenticate, Content-Range, Content-Disposition, ${ICE_POLICY_HEADER}`;

/**
 * Lets the app's origins read the response, errors included. Without an app it lets any, since authority lies in a
 * token or in the URL, and no cookie is used.
 */
export async function withCors(c: Context, app: App | undefined, respond: () => Promise<Response>): Promise<Response> {
  const response = await respond().catch((error: unknown) => problemResponse(error));
  const { headers } = response;
  const origin = c.req.header('Origin');
  if (!app || app.corsOrigins.includes('*')) {
    headers.set('Access-Control-Allow-Origin', '*');
  } else {
    headers.set('Vary', 'Origin');
    if (origin && allowsOrigin(app, origin)) headers.set('Access-Control-Allow-Origin', origin);
  }
  headers.set('Access-Control-Expose-Headers', EXPOSED);
  headers.set('Cache-Control', 'no-store');
  return response;
}

export function preflightHeaders(c: Context, methods: string): Record<string, string> {
  return {
    Allow: methods,
    'Access-Control-Allow-Methods': methods,
    'Access-Control-Allow-Headers':
      c.req.header('Access-Control-Request-Headers') ?? 'Authorization, Content-Type, If-Match',
    'Access-Control-Max-Age': '7200',
  };
}

/** For a URL that is only read. */
export function readingPreflight(c: Context): Promise<Response> {
  return withCors(c, undefined, async () => c.body(null, 200, preflightHeaders(c, 'GET, HEAD, OPTIONS')));
}

export function methodNotAllowed(methods: string): Response {
  const response = problemResponse(new Refusal('method-not-allowed', `This URL takes ${methods}.`));
  response.headers.set('Allow', methods);
  return response;
}
