// nginx-rtmp's control module. It answers in text: with the number of sessions, or the name of a file.
import { type Context, Hono } from 'hono';
import { z } from 'zod';
import { type SessionFilter, sessionFilterSchema } from '../../../shared/filters.ts';
import { recordingSettingsSchema } from '../../../shared/recording/settings.ts';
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
import { startRecording, stopRecording } from '../../recording/control.ts';
import { readPlans, rulesFor } from '../../recording/orders.ts';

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

export const recordParamsSchema = z.object({ verb: z.enum(['start', 'stop']) });
export const recordQuerySchema = strictObject({
  app: nameSchema,
  name: nameSchema,
  rec: z
    .string()
    .max(128)
    .optional()
    .describe("Ignored. A stream has one recorder, with the settings of its app's rule"),
  ...controlQuerySchema.pick({ vhost: true, srv: true }).shape,
});

const recordRequestSchema = recordQuerySchema.extend(recordParamsSchema.shape);
const requestSchema = controlQuerySchema.extend(controlParamsSchema.shape);

export const nginxRtmp = new Hono<Edge>()
  .on(['GET', 'POST'], '/control/drop/:who', (c) => control(c, 'drop'))
  .on(['GET', 'POST'], '/control/redirect/:who', (c) => control(c, 'redirect'))
  .on(['GET', 'POST'], '/control/record/:verb', record);

/** As in nginx, 204 says that no file was begun or ended. Unlike there, the order holds for later publishers too. */
async function record(c: Context<Edge>): Promise<Response> {
  await readBody(c);
  const config = await currentConfig(c.env);
  const actor = await authorize(c, config, 'operator');
  const { verb, app, name } = validate(recordRequestSchema, { ...c.req.query(), ...c.req.param() });
  const address = requireNames({ vhost: config.vhostOf(urlOf(c)), app, stream: name });
  const path = joinPath(address);
  c.header('Cache-Control', 'no-store');
  if (verb === 'stop') {
    const { file } = (await stopRecording(c.env, config, actor, path)).before;
    return file ? c.text(file) : c.body(null, 204);
  }
  const ruled = rulesFor(config.requireApp(address), path);
  const [usual = recordingSettingsSchema.parse({})] = [
    ...(await readPlans(c.env, config.requireApp(address), path)),
    ...ruled,
  ];
  const { before, after } = await startRecording(c.env, config, actor, path, { ...usual, schedule: undefined });
  if (after.state === 'error') throw new Refusal('conflict', `${after.detail} ${after.cure}`);
  return after.file && after.recording !== before.recording ? c.text(after.file) : c.body(null, 204);
}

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
