import { OpenAPIHono, type RouteConfig, z } from '@hono/zod-openapi';
import manifest from '../../../package.json' with { type: 'json' };
import { API_PATH, type Operation, pathParamsOf } from '../../../shared/api/operation.ts';
import { OPERATION_GROUPS } from '../../../shared/api/operations.ts';
import { OTHER_ROUTES } from './other-routes.ts';
import { content, KEY_PROBLEMS, KEY_SECURITY, problems, TOKEN_SECURITY } from './responses.ts';

const JSON_TYPE = 'application/json';
const SUCCESSES: Record<number, string> = {
  200: 'Done',
  201: 'Created',
  204: 'Done',
  206: 'The range that was asked for',
};

/** Anyone may ask for it, so it is built only once. */
let built: object | undefined;

export function openApiDocument(origin: string): object {
  built ??= build();
  return { ...built, servers: [{ url: origin }] };
}

function build(): object {
  const all = new OpenAPIHono();
  const registry = all.openAPIRegistry;
  registry.registerComponent('securitySchemes', 'adminKey', { type: 'http', scheme: 'bearer' });
  registry.registerComponent('securitySchemes', 'keyInHeader', { type: 'apiKey', in: 'header', name: 'X-API-Key' });
  registry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
  registry.registerComponent('securitySchemes', 'tokenInQuery', { type: 'apiKey', in: 'query', name: 'token' });
  for (const [tag, operations] of Object.entries(OPERATION_GROUPS)) {
    for (const [name, operation] of Object.entries<Operation>(operations)) {
      registry.registerPath({ ...describe(operation), operationId: name, tags: [tag] });
    }
  }
  for (const route of OTHER_ROUTES) registry.registerPath(route);
  const info = { title: 'Millrace', version: manifest.version };
  return all.getOpenAPI31Document({ openapi: '3.1.0', info });
}

function describe(operation: Operation): RouteConfig {
  const { method, path, role, summary, params, body, result, produces, statuses = [200], tagged } = operation;
  const inPath = pathParamsOf(path);
  const fields = Object.entries(params?.shape ?? {});
  const part = (wanted: boolean): z.ZodObject =>
    z.object(Object.fromEntries(fields.filter(([name]) => inPath.includes(name) === wanted)));
  const ifMatch = z
    .string()
    .optional()
    .describe('The ETag of what is there, or *. Leave it out only to add something new');
  const reply = {
    ...((result || produces) && content(produces ?? JSON_TYPE, result)),
    ...(tagged && result && { headers: z.object({ ETag: z.string() }) }),
  };
  return {
    method: method.toLowerCase() as RouteConfig['method'],
    path: API_PATH + path,
    summary,
    security: operation.isMedia ? [...(KEY_SECURITY ?? []), ...(TOKEN_SECURITY ?? [])] : KEY_SECURITY,
    'x-role': role,
    request: {
      params: part(true),
      query: part(false),
      headers: tagged && method !== 'GET' ? z.object({ 'If-Match': ifMatch }) : undefined,
      body: body && { ...content(JSON_TYPE, body), required: true },
    },
    responses: {
      ...Object.fromEntries(statuses.map((status) => [status, { description: SUCCESSES[status], ...reply }])),
      ...problems({ ...KEY_PROBLEMS, ...operation.problems }),
    },
  };
}
