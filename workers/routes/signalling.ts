// WHIP (RFC 9725) and WHEP, which differ only in who is admitted and where the offer goes.
import { type Context, Hono, type Next } from 'hono';
import { Refusal, settle } from '../../shared/refusal.ts';
import { admit } from '../auth/admit.ts';
import { readHandle, signHandle } from '../auth/session-handle.ts';
import type { Action } from '../auth/tokens.ts';
import type { Edge } from '../env.ts';
import { bufferBody, requireMediaType } from '../http/body.ts';
import { iceLinks } from '../http/ice-links.ts';
import { problemResponse } from '../http/problem.ts';
import { bearerOf, ifMatchOf, originOf, streamPathOf } from '../http/request.ts';
import { openSession } from '../objects/dispatch.ts';
import { askRelay } from '../objects/relays.ts';

export const SDP = 'application/sdp';
export const SDP_FRAGMENT = 'application/trickle-ice-sdpfrag';

const ENDPOINT = '/:app/:stream';
const SESSION = '/:app/:stream/:handle';
const ENDPOINT_METHODS = 'GET, HEAD, POST, OPTIONS';
const SESSION_METHODS = 'GET, HEAD, PATCH, DELETE, OPTIONS';

export function signalling(action: Action): Hono<Edge> {
  const admitRequest = (c: Context<Edge>): Promise<void> =>
    admit(c.env, { action, path: streamPathOf(c), token: bearerOf(c) ?? c.req.query('token')?.trim() });

  return new Hono<Edge>()
    .use(allowAnyOrigin, bufferBody)
    .post(ENDPOINT, async (c) => {
      await admitRequest(c);
      requireMediaType(c, SDP);
      const links = iceLinks(c.env);
      const path = streamPathOf(c);
      const session = await openSession(c.env, action, path, await c.req.text());
      const location = `${originOf(c)}/${action === 'publish' ? 'whip' : 'whep'}/${path}/${await signHandle(c.env, session)}`;
      const headers = {
        'Content-Type': SDP,
        Location: location,
        ETag: `"${session.etag}"`,
        'Accept-Patch': SDP_FRAGMENT,
      };
      return c.body(session.answer, 201, { ...headers, Link: links });
    })
    .options(ENDPOINT, async (c) => {
      // ICE servers can carry credentials, so they go only to those who could POST, and never in a preflight.
      const admitted = !c.req.header('Access-Control-Request-Method') && (await settle(() => admitRequest(c))).ok;
      const links = admitted ? iceLinks(c.env) : [];
      return c.body(null, 200, { ...preflightHeaders(c, ENDPOINT_METHODS), 'Accept-Post': SDP, Link: links });
    })
    .patch(SESSION, async (c) => {
      const { relayId, sessionId } = await readHandle(c.env, c.req.param('handle'));
      requireMediaType(c, SDP_FRAGMENT);
      const params = { sessionId, ifMatch: ifMatchOf(c), fragment: await c.req.text() };
      const { restart } = await askRelay(c.env, relayId, 'webrtc.patch', params);
      if (!restart) return c.body(null, 204);
      return c.body(restart.answer, 200, { 'Content-Type': SDP_FRAGMENT, ETag: `"${restart.etag}"` });
    })
    .delete(SESSION, async (c) => {
      const { relayId, sessionId } = await readHandle(c.env, c.req.param('handle'));
      await askRelay(c.env, relayId, 'session.close', { sessionId });
      return c.body(null, 200);
    })
    .options(SESSION, (c) =>
      c.body(null, 200, { ...preflightHeaders(c, SESSION_METHODS), 'Accept-Patch': SDP_FRAGMENT }),
    )
    .on('GET', [ENDPOINT, SESSION], (c) => c.body(null, 204))
    .all(ENDPOINT, () => methodNotAllowed(ENDPOINT_METHODS))
    .all(SESSION, () => methodNotAllowed(SESSION_METHODS));
}

/** Any page may call, since authority lies in the token and no cookie is used. Errors must be readable too. */
async function allowAnyOrigin(c: Context, next: Next): Promise<void> {
  await next();
  c.header('Access-Control-Allow-Origin', '*');
  c.header(
    'Access-Control-Expose-Headers',
    'Location, ETag, Link, Accept-Post, Accept-Patch, Retry-After, WWW-Authenticate',
  );
  c.header('Cache-Control', 'no-store');
}

function preflightHeaders(c: Context, methods: string): Record<string, string> {
  return {
    Allow: methods,
    'Access-Control-Allow-Methods': methods,
    'Access-Control-Allow-Headers':
      c.req.header('Access-Control-Request-Headers') ?? 'Authorization, Content-Type, If-Match',
    'Access-Control-Max-Age': '7200',
  };
}

function methodNotAllowed(methods: string): Response {
  const response = problemResponse(new Refusal('method-not-allowed', `This URL takes ${methods}.`));
  response.headers.set('Allow', methods);
  return response;
}
