// The viewers' route for snapshots, as the OpenAPI document describes it.
import type { RouteConfig } from '@hono/zod-openapi';
import { JPEG_TYPE, SNAPSHOT_PROBLEMS, snapshotQuerySchema } from '../../../shared/snapshots.ts';
import { content, paramsOf, problems, TOKEN_SECURITY } from './responses.ts';

const path = '/snapshot/{app}/{file}';
const tags = ['Pages and the rest'];
const REFUSALS = {
  401: 'The credential is missing, unknown, expired or revoked',
  403: 'It is for something else, or a rule says no',
};

export const SNAPSHOT_ROUTES: readonly RouteConfig[] = [
  {
    method: 'get',
    path,
    tags,
    summary: 'Get a recent picture of a live stream. The file is its name and ".jpg"',
    security: TOKEN_SECURITY,
    request: { params: paramsOf(path), query: snapshotQuerySchema },
    responses: {
      200: { description: 'Here it is', ...content(JPEG_TYPE) },
      ...problems({ ...REFUSALS, ...SNAPSHOT_PROBLEMS }),
    },
  },
  {
    method: 'options',
    path,
    tags,
    summary: 'The CORS preflight',
    request: { params: paramsOf(path) },
    responses: { 200: { description: 'Any page may ask' } },
  },
];
