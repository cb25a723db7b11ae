import { Hono } from 'hono';
import { describeIssues } from '../../shared/describe-issues.ts';
import { LINK_PATH, RUN_HEADER } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';
import { relayIdSchema } from '../../shared/reports.ts';
import { limitFailures } from '../auth/failure-limit.ts';
import { isGuessable, matchesSecret } from '../auth/secrets.ts';
import { currentConfig } from '../config/store.ts';
import type { Edge } from '../env.ts';
import { clientOf } from '../http/client.ts';
import { bearerOf } from '../http/request.ts';
import { fleetOf, MAX_RELAYS } from '../objects/relays.ts';

/** Where relays dial in. No relay's object is woken for a caller without the join token. */
export const link = new Hono<Edge>().get(`${LINK_PATH}/:relay`, async (c) => {
  const config = await currentConfig(c.env);
  await limitFailures(c.env, config, { realm: 'link', address: clientOf(c, config).address }, async (guard) => {
    if (isGuessable(c.env.JOIN_TOKEN)) guard.beforeGuess();
    if (await matchesSecret(bearerOf(c), c.env.JOIN_TOKEN)) return;
    throw new Refusal('unauthorized', "A relay must send the edge's join token as a bearer token.");
  });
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
  const headers = { Upgrade: 'websocket', [RUN_HEADER]: c.req.header(RUN_HEADER) ?? '' };
  return c.env.RELAYS.getByName(relayId).fetch(`http://relay/${relayId}`, { headers });
});
