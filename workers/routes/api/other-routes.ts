// The descriptions of the routes that follow other standards, and so are not in the table of operations.
import { type RouteConfig, z } from '@hono/zod-openapi';
import { API_PATH } from '../../../shared/api/operation.ts';
import { KNOCK_PATH, knockReplySchema, knockSchema } from '../../../shared/knock.ts';
import { LINK_PATH } from '../../../shared/link.ts';
import { controlParamsSchema, controlQuerySchema } from '../dialects/nginx-rtmp.ts';
import { srsRequestSchema } from '../dialects/srs.ts';
import { SDP, SDP_FRAGMENT } from '../signalling/endpoint.ts';
import { FILE_ROUTES } from './files.ts';
import { HTTP_PLAY_ROUTES } from './http-play-routes.ts';
import { RECORDING_ROUTES } from './recording-routes.ts';
import { content, KEY_PROBLEMS, KEY_SECURITY, paramsOf, problems, TOKEN_SECURITY } from './responses.ts';
import { SIGNALLING_ROUTES } from './signalling-routes.ts';
import { SNAPSHOT_ROUTES } from './snapshot-routes.ts';

const STANDARD = ['WHIP and WHEP'];
const DIALECTS = ["Other servers' URLs"];
const REST = ['Pages and the rest'];

const optional = (description: string): z.ZodOptional<z.ZodString> => z.string().optional().describe(description);
const SRS_QUERY = {
  app: optional('"live" by default'),
  stream: optional('"livestream" by default'),
  secret: optional('The token'),
};

export const OTHER_ROUTES: readonly RouteConfig[] = [
  offer(STANDARD, '/whip/{app}/{stream}', 'Publish a stream (RFC 9725)'),
  offer(STANDARD, '/whep/{app}/{stream}', 'Play a stream'),
  ...['whip', 'whep'].flatMap((protocol) => session(`/${protocol}/{app}/{stream}/{session}`)),
  ...SIGNALLING_ROUTES,
  ...HTTP_PLAY_ROUTES,

  offer(DIALECTS, '/rtc/v1/whip/', 'Publish, as to SRS', SRS_QUERY),
  offer(DIALECTS, '/rtc/v1/whep/', 'Play, as from SRS', SRS_QUERY),
  offer(DIALECTS, '/rtc/v1/whip-play/', 'Play, as from SRS 5', SRS_QUERY),
  srsJson('publish'),
  srsJson('play'),
  offer(DIALECTS, '/{app}/{stream}/whip', 'Publish, as to MediaMTX. The token may be the password'),
  offer(DIALECTS, '/{app}/{stream}/whep', 'Play, as from MediaMTX. The token may be the password'),
  offer(DIALECTS, '/{stream}/whip', 'Publish in the app "live", as to MediaMTX'),
  offer(DIALECTS, '/{stream}/whep', 'Play in the app "live", as from MediaMTX'),
  offer(DIALECTS, '/{app}/{stream}', 'Publish or play, as with OvenMediaEngine', {
    direction: z.enum(['whip', 'whep']),
  }),
  ...(['get', 'post'] as const).flatMap((method) => [control(method, 'drop'), control(method, 'redirect')]),

  ...RECORDING_ROUTES,
  ...FILE_ROUTES,
  ...SNAPSHOT_ROUTES,

  plain('/readyz', 'Whether streams can be carried', 'text/plain', { 503: 'No relay is connected' }),
  plain('/publish/{app}/{stream}', 'The page that publishes from a browser', 'text/html'),
  plain('/watch/{app}/{stream}', 'The page that plays', 'text/html'),
  plain(`${API_PATH}/docs`, 'This reference', 'text/html'),
  plain(`${API_PATH}/openapi.json`, 'The OpenAPI document', 'application/json'),
  plain('/assets/{file}', 'The scripts and styles of the pages', 'text/*'),
  {
    ...plain(
      `${LINK_PATH}/{relay}`,
      'The WebSocket that a relay dials, with the join token as its bearer',
      'text/plain',
    ),
    security: [{ token: [] }],
    responses: { 101: { description: 'Linked' }, ...problems({ 401: 'The join token is wrong' }) },
  },
  {
    method: 'post',
    path: `${LINK_PATH}/{relay}/${KNOCK_PATH}`,
    tags: REST,
    summary: 'Where a relay asks about a connection that it holds, with the join token as its bearer',
    security: [{ token: [] }],
    request: { params: paramsOf('{relay}'), body: content('application/json', knockSchema) },
    responses: {
      200: { description: 'The session has been opened, or refused', ...content('application/json', knockReplySchema) },
      ...problems({ 401: 'The join token is wrong' }),
    },
  },
];

function offer(tags: string[], path: string, summary: string, query: z.ZodRawShape = {}): RouteConfig {
  const vhost = optional('The name of a virtual host, or one of its hosts');
  const transport = optional('udp, tcp, udptcp, relay or all. By default, that of the app');
  return {
    method: 'post',
    path,
    tags,
    summary,
    description: 'OPTIONS gives the ICE servers to a client that would be admitted. GET and HEAD answer 204.',
    security: TOKEN_SECURITY,
    request: { params: paramsOf(path), query: z.object({ ...query, vhost, transport }), body: content(SDP) },
    responses: {
      201: { description: 'The answer, with Location, ETag and a Link for each ICE server', ...content(SDP) },
      406: {
        description: "To a viewer that offered nothing: the relay's offer. PATCH the answer to Location",
        ...content(SDP),
      },
      ...problems({
        400: 'The path or the SDP is malformed',
        401: 'The credential is missing, unknown, expired or revoked',
        403: 'The credential is for something else, or a rule or the admission webhook says no',
        404: 'There is no such app',
        409: 'The name has a publisher; or, to a viewer, it has none',
        413: 'The offer is too large',
        415: `The body is not ${SDP}`,
        422: 'A track cannot be used',
        429: 'The token has all its sessions, or too many attempts from this address have failed',
        503: 'There is no room, or the credential cannot be checked',
      }),
    },
  };
}

function session(path: string): RouteConfig[] {
  const common = { path, tags: STANDARD, description: "The URL is the Location of the offer's answer." };
  const params = paramsOf(path);
  const unknown = { 404: 'There is no such session' };
  return [
    {
      ...common,
      method: 'patch',
      summary: `Trickle candidates, or restart ICE. As ${SDP}, without If-Match: answer the relay's offer`,
      request: { params, headers: z.object({ 'If-Match': z.string() }), body: content(SDP_FRAGMENT) },
      responses: {
        200: { description: 'ICE restarted: the new credentials and ETag', ...content(SDP_FRAGMENT) },
        204: { description: 'The candidates or the answer were taken' },
        ...problems({ ...unknown, 412: 'The ETag is stale', 428: 'If-Match is missing' }),
      },
    },
    {
      ...common,
      method: 'delete',
      summary: 'End a session',
      request: { params },
      responses: { 200: { description: 'It has ended, now or earlier' }, ...problems(unknown) },
    },
  ];
}

function srsJson(action: string): RouteConfig {
  const reply = z.object({
    code: z.int().describe('0, or the status that WHIP or WHEP would have answered'),
    sdp: z.string().optional(),
    sessionid: z.string().optional(),
    reason: z.string().optional(),
    detail: z.string().optional(),
  });
  return {
    method: 'post',
    path: `/rtc/v1/${action}/`,
    tags: DIALECTS,
    summary: `SRS's JSON API to ${action}`,
    security: TOKEN_SECURITY,
    request: { body: content('application/json', srsRequestSchema) },
    responses: { 200: { description: 'The answer, or why there is none', ...content('application/json', reply) } },
  };
}

function control(method: 'get' | 'post', verb: string): RouteConfig {
  return {
    method,
    path: `/control/${verb}/{who}`,
    tags: DIALECTS,
    summary: `nginx-rtmp's ${verb}`,
    security: KEY_SECURITY,
    'x-role': 'operator',
    request: { params: controlParamsSchema, query: controlQuerySchema },
    responses: { 200: { description: 'The number of sessions', ...content('text/plain') }, ...problems(KEY_PROBLEMS) },
  };
}

function plain(path: string, summary: string, type: string, meanings: Record<number, string> = {}): RouteConfig {
  return {
    method: 'get',
    path,
    tags: REST,
    summary,
    request: { params: paramsOf(path) },
    responses: { 200: { description: 'Here it is', ...content(type) }, ...problems(meanings) },
  };
}
