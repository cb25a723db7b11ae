// MediaMTX's WHIP and WHEP URLs. The credential goes where MediaMTX has a password or a JWT.
import { type Context, type Handler, Hono } from 'hono';
import { auth } from 'hono/utils/basic-auth';
import type { Action } from '../../../shared/grant.ts';
import { DEFAULT_APP } from '../../../shared/stream-path.ts';
import type { Edge } from '../../env.ts';
import { bearerOf } from '../../http/request.ts';
import { endpoint } from '../signalling/endpoint.ts';

export const mediaMtx = new Hono<Edge>()
  .on('ALL', ['/:app/:stream/whip', '/:stream/whip'], api('publish'))
  .on('ALL', ['/:app/:stream/whep', '/:stream/whep'], api('play'));

function api(action: Action): Handler<Edge> {
  return endpoint((c) => ({ action, app: c.req.param('app') ?? DEFAULT_APP, token: passwordOf(c) }));
}

/** OBS has only a bearer field, so its users write `user:password` there. */
export function passwordOf(c: Context): string | undefined {
  return auth(c.req.raw)?.password ?? bearerOf(c)?.replace(/^[^:]*:/, '') ?? c.req.query('pass') ?? c.req.query('jwt');
}
