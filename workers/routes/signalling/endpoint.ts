// A WHIP (RFC 9725) or WHEP endpoint. Its URL can take any form; what follows the POST is the same for all.
import type { Context, Handler } from 'hono';
import type { App } from '../../../shared/config/app.ts';
import { type Action, WEBRTC_PROTOCOLS } from '../../../shared/grant.ts';
import { iceLinks } from '../../../shared/ice-headers.ts';
import { settle, unwrap } from '../../../shared/refusal.ts';
import { admit } from '../../auth/admit.ts';
import type { Target } from '../../auth/attempt.ts';
import { type Intent, readIntent } from '../../auth/intent.ts';
import type { Edge } from '../../env.ts';
import { readBody, requireMediaType } from '../../http/body.ts';
import { clientOf } from '../../http/client.ts';
import { type IceAdvice, iceHeaders, iceServersOf, iceSettingsOf } from '../../http/ice-links.ts';
import { problemResponse } from '../../http/problem.ts';
import { bearerOf, urlOf } from '../../http/request.ts';
import { methodNotAllowed, preflightHeaders, withCors } from './cors.ts';
import { extensionLinks } from './extensions.ts';
import { appOf, join, joinByOffer } from './join.ts';

export const SDP = 'application/sdp';
export const SDP_FRAGMENT = 'application/trickle-ice-sdpfrag';
const METHODS = 'GET, HEAD, POST, OPTIONS';

/** What a form of URL says. By default the names are the route's parameters, and the token is a bearer or `?token=`. */
export type Reading = { readonly action: Action } & Partial<
  Pick<Target, 'app' | 'stream' | 'token' | 'url' | 'urlAction'>
>;

export function targetOf(c: Context, reading: Reading): Target {
  const { action, app, stream, token, url = urlOf(c), urlAction = action } = reading;
  return {
    action,
    protocol: WEBRTC_PROTOCOLS[action],
    app: app ?? c.req.param('app') ?? '',
    stream: stream ?? c.req.param('stream') ?? '',
    token: (token ?? bearerOf(c) ?? url.searchParams.get('token'))?.trim() || undefined,
    url,
    urlAction,
  };
}

/** For every method. If `read` returns nothing, the URL is not of this form, and other routes get their turn. */
export function endpoint(read: (c: Context) => Reading | undefined): Handler<Edge> {
  return async (c, next) => {
    const reading = read(c);
    if (!reading) return next();
    const target = targetOf(c, reading);
    const body = await settle(() => readBody(c));
    const intent = await readIntent(c.env, target);
    const app = await appOf(intent.config, target);
    return withCors(c, app, async () => {
      const wantsOffer = target.action === 'play' && body.ok && offersNothing(body.value);
      if (c.req.method === 'POST' && wantsOffer) return counterOffer(c, intent, target);
      if (c.req.method === 'POST') return post(c, intent, target, () => unwrap(body));
      if (c.req.method === 'OPTIONS') return options(c, intent, target, app);
      return ['GET', 'HEAD'].includes(c.req.method) ? c.body(null, 204) : methodNotAllowed(METHODS);
    });
  };
}

async function post(c: Context<Edge>, intent: Intent, target: Target, bodyOf: () => string): Promise<Response> {
  const joined = await join(c, intent, target, () => {
    requireMediaType(c, SDP);
    return bodyOf();
  });
  if ('refusal' in joined) return problemResponse(joined.refusal, joined.sessionId);
  return c.body(joined.answer, 201, {
    ...sessionHeaders(target, joined),
    'Content-Type': SDP,
    'Accept-Patch': SDP_FRAGMENT,
  });
}

/**
 * No body, or a description without media. Any other offer is answered or refused: the relay has no codec that it would
 * propose and not accept, and a refusal says what is wrong.
 */
function offersNothing(body: string): boolean {
  return body.trim() === '' || (/^\s*v=0\s/.test(body) && !/^[ \t]*m=/m.test(body));
}

/** WHEP's counter-offer. The answer comes by PATCH. */
async function counterOffer(c: Context<Edge>, intent: Intent, target: Target): Promise<Response> {
  const joined = await joinByOffer(c, intent, target);
  if ('refusal' in joined) return problemResponse(joined.refusal, joined.sessionId);
  return c.body(joined.offer, 406, {
    ...sessionHeaders(target, joined),
    'Content-Type': `${SDP}; valid-until="${new Date(Date.now() + joined.validForMs).toUTCString()}"`,
    'Accept-Patch': `${SDP}, ${SDP_FRAGMENT}`,
  });
}

function sessionHeaders(
  { action }: Target,
  { location, etag, ice }: { location: string; etag: string; ice: IceAdvice },
): Record<string, string | string[]> {
  // ICE servers come first, since some clients read only one link.
  const headers = iceHeaders(ice);
  const links = [...headers.Link, ...(action === 'play' ? extensionLinks(location) : [])];
  return { ...headers, Location: location, ETag: `"${etag}"`, Link: links };
}

/** ICE servers can carry credentials, so they go only to those who could POST, and never in a preflight. */
async function options(c: Context<Edge>, intent: Intent, target: Target, app: App | undefined): Promise<Response> {
  const worthAsking = !c.req.header('Access-Control-Request-Method') && iceSettingsOf(c.env, app).length > 0;
  const attempt = { ...target, sessionId: undefined, client: clientOf(c, intent.config) };
  const admitted = worthAsking ? await settle(() => admit(c.env, intent, attempt)) : undefined;
  const links = admitted?.ok ? iceLinks(await iceServersOf(c.env, admitted.value.app)) : [];
  return c.body(null, 200, { ...preflightHeaders(c, METHODS), 'Accept-Post': SDP, Link: links });
}
