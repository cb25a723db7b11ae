// The first manifest of DASH comes from the edge, since FFmpeg fails on a live one behind a redirect.
import type { Context } from 'hono';
import { generateCookie, getCookie } from 'hono/cookie';
import { MANIFEST_TYPES, MANIFEST_WAIT_MS } from '../../../shared/http-play.ts';
import { Refusal, settle } from '../../../shared/refusal.ts';
import { hmacHex } from '../../auth/secrets.ts';
import { readHandle, type SessionAddress, signHandle } from '../../auth/session-handle.ts';
import type { Edge } from '../../env.ts';
import { problemResponse } from '../../http/problem.ts';
import { askRelay } from '../../objects/relays.ts';
import type { Joined } from './join.ts';

const LINK_ALLOWANCE_MS = 3_000;

/**
 * FFmpeg ignores a manifest's `Location`, and comes back here before each segment. A cookie for this very URL keeps that one
 * session. Browsers get none, since their tabs would share it.
 */
export async function serveManifest(c: Context<Edge>, join: () => Promise<Joined>): Promise<Response> {
  const cookie = `millrace-${(await hmacHex(c.env.SIGNING_KEY, `cookie ${c.req.url}`)).slice(0, 16)}`;
  const handle = getCookie(c, cookie);
  if (handle) return reload(c, handle, cookie);
  const joined = await join();
  if ('refusal' in joined) return problemResponse(joined.refusal, joined.sessionId);
  const response = await respond(c, joined, false).catch(async (error: unknown) => {
    await settle(() => askRelay(c.env, joined.relayId, 'session.close', { sessionId: joined.sessionId }));
    throw error;
  });
  if (c.req.header('User-Agent')?.startsWith('Mozilla/')) return response;
  return withCookie(c, response, cookie, await signHandle(c.env, joined));
}

async function reload(c: Context<Edge>, handle: string, cookie: string): Promise<Response> {
  try {
    return await respond(c, await readHandle(c.env, handle), true);
  } catch (error) {
    if (error instanceof Refusal && error.code === 'not-publishing') throw error;
    return withCookie(c, problemResponse(error), cookie, undefined);
  }
}

async function respond(c: Context<Edge>, { relayId, sessionId }: SessionAddress, isReload: boolean): Promise<Response> {
  const timeoutMs = MANIFEST_WAIT_MS + LINK_ALLOWANCE_MS;
  const { manifest } = await askRelay(c.env, relayId, 'http.manifest', { sessionId, isReload }, timeoutMs);
  return c.body(manifest, 200, { 'Content-Type': MANIFEST_TYPES.dash });
}

/** Without a value, it is removed. */
function withCookie(c: Context, response: Response, name: string, value: string | undefined): Response {
  const options = { path: c.req.path, httpOnly: true, maxAge: value ? undefined : 0 };
  response.headers.set('Set-Cookie', generateCookie(name, value ?? '', options));
  return response;
}
