import { Hono } from 'hono';
import { noRelay } from '../../shared/refusal.ts';
import type { Edge } from '../env.ts';
import { fleetOf } from '../objects/relays.ts';

export const readiness = new Hono<Edge>().get('/readyz', async (c) => {
  for (const relayId of await fleetOf(c.env).members()) {
    if ((await c.env.RELAYS.getByName(relayId).unlinkedForMs()) === null) return c.text('ready\n');
  }
  throw noRelay();
});
