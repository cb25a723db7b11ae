import { OpenAPIHono, type RouteConfig, z } from '@hono/zod-openapi';
import manifest from '../../../package.json' with { type: 'json' };
import type { Edge } from '../../env.ts';
import { SDP, SDP_FRAGMENT } from '../signalling.ts';
import { problem, streamParamsSchema } from './contract.ts';

const READINESS: RouteConfig = {
  method: 'get',
  path: '/readyz',
  summary: 'Whether streams can be carried',
  responses: { 200: { description: 'A relay is connected' }, 503: problem('No relay is connected') },
};

/** Describes the JSON routes in `resources`, and those that follow other standards and so validate for themselves. */
export function openApiDocument(resources: OpenAPIHono<Edge>, origin: string): object {
  const all = new OpenAPIHono<Edge>().route('/api/v1', resources);
  const registry = all.openAPIRegistry;
  registry.registerComponent('securitySchemes', 'adminKey', { type: 'http', scheme: 'bearer' });
  registry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
  registry.registerComponent('securitySchemes', 'tokenInQuery', { type: 'apiKey', in: 'query', name: 'token' });
  const whip = describeSignalling('whip', 'Publish a stream (RFC 9725)', 'The name has a publisher');
  const whep = describeSignalling('whep', 'Play a stream', 'Nobody is publishing');
  for (const route of [READINESS, ...whip, ...whep]) registry.registerPath(route);
  const info = { title: 'Millrace', version: manifest.version };
  return all.getOpenAPI31Document({ openapi: '3.1.0', info, servers: [{ url: origin }] });
}

function describeSignalling(protocol: string, summary: string, conflict: string): RouteConfig[] {
  const text = (type: string): { content: Record<string, { schema: z.ZodString }> } => ({
    content: { [type]: { schema: z.string() } },
  });
  const endpoint = `/${protocol}/{app}/{stream}`;
  const params = streamParamsSchema.extend({ session: z.string().describe('From the Location header') });
  const noSession = problem('There is no such session');
  return [
    {
      method: 'post',
      path: endpoint,
      summary,
      security: [{ token: [] }, { tokenInQuery: [] }],
      request: { params: streamParamsSchema, body: text(SDP) },
      responses: {
        201: { description: 'The answer, with Location, ETag and a Link for each ICE server', ...text(SDP) },
        400: problem('The path or the SDP is malformed'),
        401: problem('The token is missing, unknown or expired'),
        403: problem('The token is for another action or path'),
        404: problem('There is no such app'),
        409: problem(conflict),
        413: problem('The offer is too large'),
        415: problem(`The body is not ${SDP}`),
        422: problem('A track cannot be used'),
        503: problem('No relay has room'),
      },
    },
    {
      method: 'patch',
      path: `${endpoint}/{session}`,
      summary: 'Trickle candidates, or restart ICE',
      request: { params, headers: z.object({ 'If-Match': z.string() }), body: text(SDP_FRAGMENT) },
      responses: {
        200: { description: 'ICE restarted: the new credentials and ETag', ...text(SDP_FRAGMENT) },
        204: { description: 'The candidates were taken' },
        404: noSession,
        412: problem('The ETag is stale'),
        428: problem('If-Match is missing'),
      },
    },
    {
      method: 'delete',
      path: `${endpoint}/{session}`,
      summary: 'End a session',
      request: { params },
      responses: { 200: { description: 'It has ended, now or earlier' }, 404: noSession },
    },
  ];
}
