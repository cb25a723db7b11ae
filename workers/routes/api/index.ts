// Serves the table of operations. A route can be added only there, where it must name a role.
import { type Context, Hono } from 'hono';
import type { StatusCode } from 'hono/utils/http-status';

import { API_PATH, type Operation } from '../../../shared/api/operation.ts';
import { type AllOperations, OPERATIONS, type OperationName, type Tagged } from '../../../shared/api/operations.ts';
import { MAX_CONFIG_BYTES } from '../../../shared/config/schema.ts';
import { authorize } from '../../auth/authorize.ts';
import { currentConfig } from '../../config/store.ts';
import type { Edge } from '../../env.ts';
import { parseJson, readBody, requireMediaType } from '../../http/body.ts';
import { originOf } from '../../http/request.ts';
import { validate } from '../../http/validate.ts';
import { accessHandlers } from './access.ts';
import type { Call, Handlers } from './call.ts';
import { channelHandlers } from './channels.ts';
import { configurationHandlers } from './configuration.ts';
import { openApiDocument } from './document.ts';
import { fileHandlers } from './files.ts';
import { liveHandlers } from './live.ts';
import { recordingHandlers } from './recording.ts';
import { relayHandlers } from './relays.ts';

type Handler = (call: Call) => Promise<unknown>;

const HANDLERS: Handlers<AllOperations> = {
  ...liveHandlers,
  ...relayHandlers,
  ...recordingHandlers,
  ...channelHandlers,
  ...fileHandlers,
  ...accessHandlers,
  ...configurationHandlers,
};

export const api = new Hono<Edge>().get(`${API_PATH}/openapi.json`, (c) => c.json(openApiDocument(originOf(c))));

for (const [name, operation] of Object.entries<Operation>(OPERATIONS)) {
  const route = API_PATH + operation.path.replace(/\{(\w+)\}/g, ':$1');
  api.on(operation.method, route, (c) => serve(c, operation, HANDLERS[name as OperationName] as Handler));
}

async function serve(c: Context<Edge>, operation: Operation, handle: Handler): Promise<Response> {
  const { env } = c;
  const text = await readBody(c, operation === OPERATIONS.putConfig ? MAX_CONFIG_BYTES : undefined);
  const config = await currentConfig(env);
  const actor = await authorize(c, config, operation.role);
  const params = operation.params && validate(operation.params, { ...c.req.query(), ...c.req.param() });
  if (operation.body) requireMediaType(c, 'application/json');
  const written = operation.body && parseJson(text);
  const body = operation.body && validate(operation.body, written);

  // A handler may choose another of the operation's statuses.
  c.status((operation.statuses?.[0] ?? 200) as StatusCode);
  c.header('Cache-Control', 'no-store');
  const result = await handle({ c, env, config, actor, params, body, written });
  if (result instanceof Response) return result;
  if (result === undefined) return c.body(null);
  if (!operation.tagged) return c.json(result);
  const { value, etag } = result as Tagged<object>;
  c.header('ETag', etag);
  return c.json(value);
}
