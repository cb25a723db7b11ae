// The two resources below a WHEP session's URL. Like that, they need no credential but the URL.
import { type Context, type Handler, Hono } from 'hono';
import { z } from 'zod';
import { readHandle, type SessionAddress } from '../../auth/session-handle.ts';
import type { Edge } from '../../env.ts';
import { parseJson, readBody } from '../../http/body.ts';
import { urlOf } from '../../http/request.ts';
import { validate } from '../../http/validate.ts';
import { askRelay } from '../../objects/relays.ts';
import { methodNotAllowed, preflightHeaders, withCors } from './cors.ts';
import { streamEvents } from './event-stream.ts';
import { choiceOf, describeLayers, EVENT_NAMES, type EventName, layerRequestSchema } from './whep-events.ts';

const REL = 'urn:ietf:params:whep:ext:core';

export const eventListSchema = z.array(z.string(), 'must be a list of the names of events, such as ["layers"]');

export const extensions = new Hono<Edge>()
  .all('/whep/:app/:stream/:session/events', resource(['GET', 'POST'], events))
  .all('/whep/:app/:stream/:session/layer', resource(['GET', 'POST', 'DELETE'], layer));

/** The values of `Link` that lead to them. */
export function extensionLinks(location: string): string[] {
  return [
    `<${location}/layer>; rel="${REL}:layer"`,
    `<${location}/events>; rel="${REL}:server-sent-events"; events="${EVENT_NAMES.join(',')}"`,
  ];
}

function resource(
  methods: readonly string[],
  respond: (c: Context<Edge>, session: SessionAddress, body: string) => Promise<Response>,
): Handler<Edge> {
  const allowed = [...methods, 'OPTIONS'].join(', ');
  return (c) =>
    withCors(c, undefined, async () => {
      const { method } = c.req;
      const body = await readBody(c);
      if (method === 'OPTIONS') return c.body(null, 200, preflightHeaders(c, allowed));
      const session = await readHandle(c.env, c.req.param('session') ?? '');
      return methods.includes(method) ? respond(c, session, body) : methodNotAllowed(allowed);
    });
}

/** The list of a POST goes into the URL that it answers with, so nothing is stored. */
async function events(c: Context<Edge>, session: SessionAddress, body: string): Promise<Response> {
  if (c.req.method === 'GET') return streamEvents(c, session, knownAmong(c.req.query('events')?.split(',')));
  const names = knownAmong(body.trim() === '' ? undefined : validate(eventListSchema, parseJson(body)));
  const { origin, pathname } = urlOf(c);
  return c.body(null, 201, { Location: `${origin}${pathname}?events=${names.join(',')}` });
}

/** All, if none were asked for. A player may well know events that this server does not. */
function knownAmong(asked: readonly string[] | undefined): EventName[] {
  return EVENT_NAMES.filter((name) => !asked || asked.includes(name));
}

/** A DELETE is the same as a POST that chooses nothing. */
async function layer(c: Context<Edge>, { relayId, sessionId }: SessionAddress, body: string): Promise<Response> {
  const { method } = c.req;
  const request = method === 'POST' ? validate(layerRequestSchema, parseJson(body)) : {};
  const choice = method === 'GET' ? undefined : choiceOf(request);
  return c.json(describeLayers(await askRelay(c.env, relayId, 'webrtc.layers', { sessionId, choice })));
}
