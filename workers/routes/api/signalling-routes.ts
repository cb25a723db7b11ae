// The descriptions of the resources below a WHEP session, and of the WebSocket for signalling.
import { type RouteConfig, z } from '@hono/zod-openapi';
import { eventListSchema } from '../signalling/extensions.ts';
import { EVENT_NAMES } from '../signalling/whep-events.ts';
import { content, paramsOf, problems, TOKEN_SECURITY } from './responses.ts';

const SESSION = '/whep/{app}/{stream}/{session}';
const JSON_TYPE = 'application/json';
const params = paramsOf(SESSION);
const below = (name: string): Pick<RouteConfig, 'path' | 'tags' | 'description'> => ({
  path: `${SESSION}/${name}`,
  tags: ['WHIP and WHEP'],
  description: "The URL is in a Link of the offer's answer.",
});
const UNKNOWN = { 404: 'There is no such session' };
const LAYERS = {
  200: { description: 'The layers, as in the event of that name', ...content(JSON_TYPE) },
  ...problems({ ...UNKNOWN, 409: 'The session is sent no video' }),
};
const choiceSchema = z.object({
  encodingId: z.string().optional().describe('The layer, also as "rid". Without one, the relay chooses'),
  maxTemporalLayerId: z.int().optional(),
});

export const SIGNALLING_ROUTES: readonly RouteConfig[] = [
  {
    ...below('events'),
    method: 'post',
    summary: 'Choose which events to get',
    request: { params, body: content(JSON_TYPE, eventListSchema) },
    responses: { 201: { description: 'Location is the stream of those events' }, ...problems(UNKNOWN) },
  },
  {
    ...below('events'),
    method: 'get',
    summary: "Follow a viewer's events, as server-sent events or on a WebSocket",
    request: {
      params,
      query: z.object({
        events: z
          .string()
          .optional()
          .describe(`Some of ${EVENT_NAMES.join(',')}`),
      }),
    },
    responses: { 200: { description: 'The events', ...content('text/event-stream') }, ...problems(UNKNOWN) },
  },
  { ...below('layer'), method: 'get', summary: "List a viewer's layers", request: { params }, responses: LAYERS },
  {
    ...below('layer'),
    method: 'post',
    summary: "Choose a viewer's layer",
    request: { params, body: content(JSON_TYPE, choiceSchema) },
    responses: LAYERS,
  },
  {
    ...below('layer'),
    method: 'delete',
    summary: "Let the relay choose a viewer's layer",
    request: { params },
    responses: LAYERS,
  },
  webSocket('/{app}/{stream}', "OvenMediaEngine's WebSocket signalling"),
  webSocket('/{app}/{stream}/{playlist}', "OvenMediaEngine's WebSocket signalling. The playlist's name is ignored"),
];

function webSocket(path: string, summary: string): RouteConfig {
  return {
    method: 'get',
    path,
    tags: ["Other servers' URLs"],
    summary,
    security: TOKEN_SECURITY,
    request: {
      params: paramsOf(path),
      query: z.object({ direction: z.string().optional().describe('"send" to publish') }),
    },
    responses: { 101: { description: 'Send {"command":"request_offer"}. A refusal comes as a message' } },
  };
}
