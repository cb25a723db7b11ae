import { createRoute, z } from '@hono/zod-openapi';
import { pageSchema, takePage } from '../../../shared/paging.ts';
import { relayIdSchema, relayReportSchema } from '../../../shared/reports.ts';
import { askEveryRelay } from '../../objects/relays.ts';
import { adminOnly, apiProblems, apiRouter, json, pageQuerySchema } from './contract.ts';

const relaySchema = z.object({
  id: relayIdSchema,
  connected: z.boolean().describe('The other fields are present only while it is'),
  ...relayReportSchema.partial().shape,
});

export const relayRoutes = apiRouter().openapi(
  createRoute({
    ...adminOnly,
    method: 'get',
    path: '/relays',
    summary: 'List the relays that were connected within the last day',
    request: { query: pageQuerySchema },
    responses: { 200: json('A page of relays, by id', pageSchema(relaySchema)), ...apiProblems },
  }),
  async (c) => {
    const answers = await askEveryRelay(c.env, 'relay.report', {});
    const relays = answers.map(({ relayId, result }) => ({ id: relayId, connected: result !== undefined, ...result }));
    return c.json(
      takePage(relays, ({ id }) => id, c.req.valid('query')),
      200,
    );
  },
);
