import type { RouteConfig } from '@hono/zod-openapi';
import type { fileOperations } from '../../../shared/api/files.ts';
import { MOVIES_PATH, SHOWINGS_PATH } from '../../../shared/files.ts';
import { LINK_PATH } from '../../../shared/link.ts';
import { joinPath } from '../../../shared/stream-path.ts';
import { replay } from '../../files/showings.ts';
import type { Handlers } from './call.ts';
import { content, paramsOf, problems } from './responses.ts';

export const fileHandlers: Handlers<typeof fileOperations> = {
  replayStream: async ({ env, config, actor, params }) => void (await replay(env, config, actor, joinPath(params))),
};

/** Those that relays call, as the OpenAPI document describes them. */
export const FILE_ROUTES: readonly RouteConfig[] = [
  forRelays('post', SHOWINGS_PATH, 'Where a relay begins and ends a stream that plays once', 'application/json'),
  forRelays('get', `${MOVIES_PATH}/{id}`, 'Where it reads a recording that it is to play', 'video/mp4'),
];

function forRelays(method: 'get' | 'post', rest: string, summary: string, type: string): RouteConfig {
  const path = `${LINK_PATH}/{relay}/${rest}`;
  return {
    ...{ method, path, summary },
    tags: ['Pages and the rest'],
    security: [{ token: [] }],
    request: { params: paramsOf(path) },
    responses: {
      200: { description: 'The answer', ...content(type) },
      ...problems({ 401: 'The join token is wrong' }),
    },
  };
}
