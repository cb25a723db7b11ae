// Live HLS, DASH and FLV. The edge admits the viewer, opens its session, and sends it on to the relay with a ticket.
import { type Context, type Handler, Hono } from 'hono';
import { getCookie, setCookie } from 'hono/cookie';
import { z } from 'zod';
import type { Grant } from '../../shared/grant.ts';
import { type HttpProtocol, httpViewingSchema, MANIFEST_TYPES, MANIFEST_WAIT_MS } from '../../shared/http-play.ts';
import { DEFAULT_PLAYLIST } from '../../shared/playlists.ts';
import { Refusal, settle, unwrap } from '../../shared/refusal.ts';
import type { Admission } from '../auth/admit.ts';
import { requireNames, type Target } from '../auth/attempt.ts';
import { type Intent, readIntent } from '../auth/intent.ts';
import { hmacHex, randomHex } from '../auth/secrets.ts';
import { readHandle, type SessionAddress, signHandle } from '../auth/session-handle.ts';
import { type Entered, enter, openSession } from '../control/entry.ts';
import type { Edge, Env } from '../env.ts';
import { clientOf, placeOf } from '../http/client.ts';
import { problemResponse } from '../http/problem.ts';
import { urlOf } from '../http/request.ts';
import { validate } from '../http/validate.ts';
import { askRelay } from '../objects/relays.ts';
import { preflightHeaders, withCors } from './signalling/cors.ts';
import { targetOf } from './signalling/endpoint.ts';
import { appOf } from './signalling/join.ts';

const LINK_ALLOWANCE_MS = 3_000;
/** Later than this, a date has no ISO form of four digits. */
const LAST_DATE_MS = Date.UTC(9999, 0);

export const httpQuerySchema = z.object({
  segments: httpViewingSchema.shape.segments.describe("Of HLS. By default, the app's"),
  lowLatency: z.stringbool('must be "true" or "false"').optional().describe("By default, the app's"),
  codecs: httpViewingSchema.shape.codecs.describe(
    'Those that the player has, such as "h264,opus". Any other is converted',
  ),
  playlist: z.string().optional().describe('For FLV, which takes its first rendition'),
});

const ROUTES: Readonly<Record<HttpProtocol, string>> = {
  hls: '/hls/:app/:stream/:file{[^/]+\\.m3u8}',
  dash: '/dash/:app/:stream/:file{[^/]+\\.mpd}',
  flv: '/flv/:app/:file{[^/]+\\.flv}',
};

export const httpPlay = new Hono<Edge>()
  .on('OPTIONS', Object.values(ROUTES), (c) =>
    withCors(c, undefined, async () => c.body(null, 200, preflightHeaders(c, 'GET, HEAD, OPTIONS'))),
  )
  .get(ROUTES.hls, route('hls', redirect))
  .get(ROUTES.flv, route('flv', redirect))
  .get(ROUTES.dash, route('dash', serveManifest));

type Join = () => Promise<Entered<SessionAddress & { readonly url: string }>>;

function route(protocol: HttpProtocol, respond: (c: Context<Edge>, join: Join) => Promise<Response>): Handler<Edge> {
  return async (c) => {
    const name = (c.req.param('file') ?? '').replace(/\.\w+$/, '');
    const target = {
      ...targetOf(c, { action: 'play', stream: c.req.param('stream') ?? name, url: vouchedUrlOf(c) }),
      protocol,
    };
    const playlist = protocol === 'flv' || name === DEFAULT_PLAYLIST ? c.req.query('playlist') : name;
    const intent = await readIntent(c.env, target);
    return withCors(c, await appOf(intent.config, target), () => respond(c, () => join(c, intent, target, playlist)));
  };
}

function join(
  c: Context<Edge>,
  intent: Intent,
  target: Target & { protocol: HttpProtocol },
  playlist: string | undefined,
): ReturnType<Join> {
  const { protocol, url } = target;
  const attempt = { ...target, sessionId: randomHex(8), client: clientOf(c, intent.config) };
  return enter(c, intent, attempt, async (admission) => {
    if (playlist !== undefined) requireNames({ playlist });
    const edge = { hostname: url.hostname, isSecure: url.protocol === 'https:' };
    const params = {
      ...validate(httpQuerySchema, c.req.query()),
      action: 'play',
      protocol,
      playlist,
      edge,
      isBound: admission.isBound,
    } as const;
    const request = { method: 'http.play', params, position: placeOf(c).position } as const;
    const { relayId, result } = await openSession(
      c.env,
      attempt,
      { ...admission, grant: endingWithToken(admission) },
      request,
    );
    return { ...result, relayId, sessionId: attempt.sessionId };
  });
}

/** Whoever is given the URL can watch, so it must not outlast the credential that it was made for. */
function endingWithToken({ grant, expiresAtMs = LAST_DATE_MS }: Admission): Grant {
  const endMs = Math.min(expiresAtMs, grant.endsAt ? Date.parse(grant.endsAt) : LAST_DATE_MS);
  return endMs < LAST_DATE_MS ? { ...grant, endsAt: new Date(endMs).toISOString() } : grant;
}

async function redirect(c: Context<Edge>, join: Join): Promise<Response> {
  const joined = await join();
  if ('refusal' in joined) return problemResponse(joined.refusal, joined.sessionId);
  return isFromWatchPage(c) ? c.json({ url: joined.url }) : c.redirect(joined.url, 307);
}

/** A page cannot read a redirect, and needs the relay's URL to end its session, or to say why it cannot be reached. */
function isFromWatchPage(c: Context): boolean {
  return c.req.path.startsWith('/hls/') && c.req.header('Accept') === 'application/json';
}

/** The watch page has one signed policy, that of WHEP, for both of its ways to play. */
function vouchedUrlOf(c: Context): URL {
  const url = urlOf(c);
  if (isFromWatchPage(c)) url.pathname = url.pathname.replace(/^\/hls(.*)\/[^/]+$/, '/whep$1');
  return url;
}

/**
 * FFmpeg ignores a manifest's `Location`, and comes back here before each segment. A cookie keeps that one session. Browsers get
 * none, since their tabs would share it.
 */
async function serveManifest(c: Context<Edge>, join: Join): Promise<Response> {
  const cookie = `millrace-${(await hmacHex(c.env.SIGNING_KEY, `cookie ${c.req.url}`)).slice(0, 16)}`;
  const handle = getCookie(c, cookie);
  const session = handle ? await readHandle(c.env, handle) : await join();
  if ('refusal' in session) return problemResponse(session.refusal, session.sessionId);
  const outcome = await settle(() => manifestOf(c.env, session, !!handle));
  if (!outcome.ok && !handle) await settle(() => askRelay(c.env, session.relayId, 'session.close', session));
  if (!outcome.ok && handle && outcome.code === 'not-found') {
    const response = problemResponse(new Refusal('not-found', outcome.detail));
    response.headers.set('Set-Cookie', `${cookie}=; Max-Age=0; Path=${c.req.path}`);
    return response;
  }
  const manifest = unwrap(outcome);
  if (!handle && !c.req.header('User-Agent')?.startsWith('Mozilla/'))
    setCookie(c, cookie, await signHandle(c.env, session), { path: c.req.path, httpOnly: true });
  return c.body(manifest, 200, { 'Content-Type': MANIFEST_TYPES.dash });
}

async function manifestOf(env: Env, { relayId, sessionId }: SessionAddress, isReload: boolean): Promise<string> {
  return (await askRelay(env, relayId, 'http.manifest', { sessionId, isReload }, MANIFEST_WAIT_MS + LINK_ALLOWANCE_MS))
    .manifest;
}
