import { Hono } from 'hono';
import { describeIssues } from '../../shared/describe-issues.ts';
import { LINK_PATH } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';
import { relayIdSchema } from '../../shared/reports.ts';
import { matchesSecret } from '../auth/secrets.ts';
import type { Edge } from '../env.ts';
import { bearerOf } from '../http/request.ts';
import { MAX_RELAYS } from '../objects/fleet-object.ts';
import { fleetOf } from '../objects/relays.ts';

/** Where relays dial in. No object is woken for a caller without the join token. */
export const link = new Hono<Edge>().get(`${LINK_PATH}/:relay`, async (c) => {
  if (!(await matchesSecret(bearerOf(c), c.env.JOIN_TOKEN))) {
    throw new Refusal('unauthorized', "A relay must send the edge's join token as a bearer token.");
  }
  const { data: relayId, error } = relayIdSchema.safeParse(c.req.param('relay'));
  if (error) throw new Refusal('bad-request', `The relay's id ${describeIssues(error)}.`);
  if (c.req.header('Upgrade')?.toLowerCase() !== 'websocket')
    throw new Refusal('bad-request', 'The link is a WebSocket.');
  if (!(await fleetOf(c.env).join(relayId))) {
    throw new Refusal(
      'no-capacity',
      `The edge has its limit of ${MAX_RELAYS} relays. Reuse the id of one that has gone.`,
    );
  }
  return c.env.RELAYS.getByName(relayId).fetch(`http://relay/${relayId}`, { headers: { Upgrade: 'websocket' } });
});
