// Millrace's own WHIP and WHEP URLs, and those of sessions, to which every other form of endpoint leads too.
import { type Context, Hono } from 'hono';
import { Refusal } from '../../../shared/refusal.ts';
import { readHandle } from '../../auth/session-handle.ts';
import type { Edge } from '../../env.ts';
import { hasMediaType, readBody, requireMediaType } from '../../http/body.ts';
import { ifMatchOf } from '../../http/request.ts';
import { askRelay } from '../../objects/relays.ts';
import { methodNotAllowed, preflightHeaders, withCors } from './cors.ts';
import { endpoint, SDP, SDP_FRAGMENT } from './endpoint.ts';
import { extensions } from './extensions.ts';

const SESSION_METHODS = 'GET, HEAD, PATCH, DELETE, OPTIONS';

export const signalling = new Hono<Edge>()
  .all(
    '/whip/:app/:stream',
    endpoint(() => ({ action: 'publish' })),
  )
  .all(
    '/whep/:app/:stream',
    endpoint(() => ({ action: 'play' })),
  )
  .on('ALL', ['/whip/:app/:stream/:session', '/whep/:app/:stream/:session'], (c) =>
    withCors(c, undefined, () => session(c)),
  )
  .route('/', extensions);

async function session(c: Context<Edge>): Promise<Response> {
  const { method } = c.req;
  const body = await readBody(c);
  if (method === 'GET' || method === 'HEAD') return c.body(null, 204);
  if (method === 'OPTIONS')
    return c.body(null, 200, { ...preflightHeaders(c, SESSION_METHODS), 'Accept-Patch': SDP_FRAGMENT });
  if (method !== 'PATCH' && method !== 'DELETE') return methodNotAllowed(SESSION_METHODS);

  const { relayId, sessionId } = await readHandle(c.env, c.req.param('session') ?? '');
  if (method === 'DELETE') {
    await askRelay(c.env, relayId, 'session.close', { sessionId });
    return c.body(null, 200);
  }
  if (hasMediaType(c, SDP)) {
    await askRelay(c.env, relayId, 'webrtc.answer', { sessionId, answer: body });
    return c.body(null, 204);
  }
  requireMediaType(c, SDP_FRAGMENT);
  const ifMatch = ifMatchOf(c);
  if (!ifMatch) throw new Refusal('etag-required', "Send If-Match with the session's ETag, or with * to restart ICE.");
  const { restart } = await askRelay(c.env, relayId, 'webrtc.patch', { sessionId, ifMatch, fragment: body });
  if (!restart) return c.body(null, 204);
  return c.body(restart.answer, 200, { 'Content-Type': SDP_FRAGMENT, ETag: `"${restart.etag}"` });
}
