import { createRoute } from '@hono/zod-openapi';
import { mergePages, pageSchema } from '../../../shared/paging.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { streamReportSchema } from '../../../shared/reports.ts';
import { streamPathOf } from '../../http/request.ts';
import { askEveryRelay, askRelay } from '../../objects/relays.ts';
import { adminOnly, apiProblems, apiRouter, json, pageQuerySchema, problem, streamParamsSchema } from './contract.ts';

export const streamRoutes = apiRouter()
  .openapi(
    createRoute({
      ...adminOnly,
      method: 'get',
      path: '/streams',
      summary: 'List the streams that have a publisher',
      request: { query: pageQuerySchema },
      responses: { 200: json('A page of streams, by path', pageSchema(streamReportSchema)), ...apiProblems },
    }),
    async (c) => {
      const request = c.req.valid('query');
      const pages = (await askEveryRelay(c.env, 'stream.list', request)).flatMap(({ result }) => result ?? []);
      return c.json(
        mergePages(pages, ({ path }) => path, request),
        200,
      );
    },
  )
  .openapi(
    createRoute({
      ...adminOnly,
      method: 'get',
      path: '/streams/{app}/{stream}',
      summary: 'Describe one stream and its tracks',
      request: { params: streamParamsSchema },
      responses: {
        200: json('The stream', streamReportSchema),
        404: problem('Nobody is publishing it'),
        503: problem('Its relay is out of reach'),
        ...apiProblems,
      },
    }),
    async (c) => {
      const path = streamPathOf(c);
      const relayId = await c.env.STREAMS.getByName(path).locate();
      const stream = relayId && (await askRelay(c.env, relayId, 'stream.get', { path })).stream;
      if (stream) return c.json(stream, 200);
      throw new Refusal('not-found', `Nobody is publishing ${path}. GET /api/v1/streams lists what is live.`);
    },
  );
