import { createRoute } from '@hono/zod-openapi';
import { mergePages, pageSchema } from '../../../shared/paging.ts';
import { sessionReportSchema } from '../../../shared/reports.ts';
import { streamPathSchema } from '../../../shared/stream-path.ts';
import { askEveryRelay } from '../../objects/relays.ts';
import { adminOnly, apiProblems, apiRouter, json, pageQuerySchema } from './contract.ts';

export const sessionRoutes = apiRouter().openapi(
  createRoute({
    ...adminOnly,
    method: 'get',
    path: '/sessions',
    summary: 'List publishers and viewers, with their statistics',
    request: { query: pageQuerySchema.extend({ path: streamPathSchema.optional() }) },
    responses: { 200: json('A page of sessions, by id', pageSchema(sessionReportSchema)), ...apiProblems },
  }),
  async (c) => {
    const request = c.req.valid('query');
    const pages = (await askEveryRelay(c.env, 'session.list', request)).flatMap(({ result }) => result ?? []);
    return c.json(
      mergePages(pages, ({ id }) => id, request),
      200,
    );
  },
);
