// OvenMediaEngine's URL: its WebSocket signalling, its WHIP, and the same form for WHEP.
import { type Context, Hono, type Next } from 'hono';
import type { Edge } from '../../env.ts';
import { urlOf } from '../../http/request.ts';
import { wantsWebSocket } from '../signalling/client-socket.ts';
import { endpoint, targetOf } from '../signalling/endpoint.ts';
import { OvenSocket } from './oven-socket.ts';

export const ovenMediaEngine = new Hono<Edge>().get('/:app/:stream/:playlist', signalBySocket).all(
  '/:app/:stream',
  signalBySocket,
  endpoint((c) => {
    const direction = c.req.query('direction');
    if (direction === 'whip') return { action: 'publish' };
    return direction === 'whep' ? { action: 'play' } : undefined;
  }),
);

/** Every upgrade is agreed to, since a browser cannot read why one was refused. Admission comes with `request_offer`. */
function signalBySocket(c: Context<Edge>, next: Next): Response | Promise<void> {
  if (!wantsWebSocket(c)) return next();
  // A signed policy vouches for the URL as the client wrote it.
  const url = new URL(urlOf(c).href.replace(/^http/, 'ws'));
  const action = c.req.query('direction') === 'send' ? 'publish' : 'play';
  return new OvenSocket(c, { ...targetOf(c, { action, url }), playlist: c.req.param('playlist') }).response;
}
