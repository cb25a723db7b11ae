// Live HLS, DASH and FLV, as the OpenAPI document describes them.
import type { RouteConfig } from '@hono/zod-openapi';
import { MANIFEST_TYPES } from '../../../shared/http-play.ts';
import { httpQuerySchema } from '../http-play/join.ts';
import { content, paramsOf, problems, TOKEN_SECURITY } from './responses.ts';

const tags = ['HLS, DASH and FLV'];
const REDIRECT = { 307: { description: 'To a relay, with a ticket' } };
const PROBLEMS = problems({
  401: 'The credential is missing or not valid',
  403: 'It is for something else',
  404: 'There is no such playlist',
  409: 'Nobody is publishing',
  503: 'The stream or the relays are full',
});

export const HTTP_PLAY_ROUTES: readonly RouteConfig[] = [
  ...routes(
    '/hls/{app}/{stream}/{file}',
    'Play as HLS. The file is index.m3u8, or the name of a playlist and .m3u8',
    REDIRECT,
  ),
  ...routes('/dash/{app}/{stream}/{file}', 'Play as DASH. The file is index.mpd, or the name of a playlist and .mpd', {
    200: { description: 'A manifest that names a relay, with a ticket', ...content(MANIFEST_TYPES.dash) },
  }),
  ...routes('/flv/{app}/{file}', 'Play as HTTP-FLV. The file is the name of the stream and .flv', REDIRECT),
  ...routes('/{app}/{file}', 'Play as from SRS. The file is the name of the stream and .m3u8, .mpd or .flv', REDIRECT),
  ...routes('/{app}/{stream}/{file}', 'Play as HLS, as from MediaMTX or OvenMediaEngine', REDIRECT),
];

function routes(path: string, summary: string, success: RouteConfig['responses']): RouteConfig[] {
  const params = paramsOf(path);
  return [
    {
      method: 'get',
      path,
      tags,
      summary,
      security: TOKEN_SECURITY,
      request: { params, query: httpQuerySchema },
      responses: { ...success, ...PROBLEMS },
    },
    {
      method: 'options',
      path,
      tags,
      summary: 'The preflight of that',
      security: [],
      request: { params },
      responses: { 200: { description: 'Allowed' } },
    },
  ];
}
