// nginx-rtmp's control module. It answers with the number of sessions, as text.
import { type Context, Hono } from 'hono';
import { z } from 'zod';
import { type SessionFilter, sessionFilterSchema } from '../../../shared/filters.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { joinPath, nameSchema } from '../../../shared/stream-path.ts';
import { strictObject } from '../../../shared/strict-object.ts';
import { requireNames } from '../../auth/attempt.ts';
import { authorize } from '../../auth/authorize.ts';
import { currentConfig } from '../../config/store.ts';
import { kickSessions, redirectSessions } from '../../control/sessions.ts';
import type { Edge } from '../../env.ts';
import { readBody } from '../../http/body.ts';
import { urlOf } from '../../http/request.ts';
import { validate } from '../../http/validate.ts';

const ACTIONS = { publisher: 'publish', subscriber: 'play', client: undefined } as const;

export const controlParamsSchema = z.object({ who: z.enum(['publisher', 'subscriber', 'client']) });

/** Strict, because a filter that is misspelt and ignored would drop everyone. */
export const controlQuerySchema = strictObject({
  app: nameSchema.optional(),
  name: nameSchema.optional(),
  addr: sessionFilterSchema.shape.address,
  clientid: sessionFilterSchema.shape.id.describe("A session's id"),
  newname: nameSchema.optional().describe('For a redirect: a stream of the same app'),
  vhost: z.string().max(253).optional(),
  srv: z.literal('0').optional(),
});

const requestSchema = controlQuerySchema.extend(controlParamsSchema.shape);

export const nginxRtmp = new Hono<Edge>()
  .on(['GET', 'POST'], '/control/drop/:who', (c) => control(c, 'drop'))
  .on(['GET', 'POST'], '/control/redirect/:who', (c) => control(c, 'redirect'));

async function control(c: Context<Edge>, verb: 'drop' | 'redirect'): Promise<Response> {
  await readBody(c);
  const config = await currentConfig(c.env);
  const actor = await authorize(c, config, 'operator');
  const { who, app, name, addr, clientid, newname } = validate(requestSchema, { ...c.req.query(), ...c.req.param() });
  if (!app && (name || verb === 'redirect')) throw new Refusal('bad-request', 'Say which app, with app=.');

  const { vhost } = requireNames({ vhost: config.vhostOf(urlOf(c)) });
  const pathTo = (stream: string): string => joinPath({ vhost, app: app ?? '*', stream });
  const filter: SessionFilter = { path: pathTo(name ?? '*'), action: ACTIONS[who], address: addr, id: clientid };
  c.header('Cache-Control', 'no-store');
  if (verb === 'drop') return c.text(`${await kickSessions(c.env, actor, filter)}`);
  if (!newname) throw new Refusal('bad-request', 'Say which stream to redirect to, with newname=.');
  return c.text(`${await redirectSessions(c.env, config, actor, filter, pathTo(newname))}`);
}
