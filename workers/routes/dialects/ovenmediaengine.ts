// OvenMediaEngine's WHIP URL, and the same form for WHEP.
import { Hono } from 'hono';
import type { Edge } from '../../env.ts';
import { endpoint } from '../signalling/endpoint.ts';

export const ovenMediaEngine = new Hono<Edge>().all(
  '/:app/:stream',
  endpoint((c) => {
    const direction = c.req.query('direction');
    if (direction === 'whip') return { action: 'publish' };
    return direction === 'whep' ? { action: 'play' } : undefined;
  }),
);
