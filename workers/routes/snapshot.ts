// A JPEG of a live stream, for whoever may play it.
import { type Context, Hono } from 'hono';
import { Refusal } from '../../shared/refusal.ts';
import { SNAPSHOT_PROTOCOL, snapshotQuerySchema } from '../../shared/snapshots.ts';
import { joinPath } from '../../shared/stream-path.ts';
import { admit } from '../auth/admit.ts';
import { locate, type Target } from '../auth/attempt.ts';
import { type Intent, readIntent } from '../auth/intent.ts';
import { randomHex } from '../auth/secrets.ts';
import type { Edge } from '../env.ts';
import { clientOf } from '../http/client.ts';
import { validate } from '../http/validate.ts';
import { snapshotResponse } from '../snapshots/response.ts';
import { readingPreflight, withCors } from './signalling/cors.ts';
import { targetOf } from './signalling/endpoint.ts';
import { appOf } from './signalling/join.ts';

/** Only with its extension, since "snapshot" may also be the name of an app in another server's URL. */
const ROUTE = '/snapshot/:app/:file{[^/]+\\.jpg}';

export const snapshot = new Hono<Edge>().options(ROUTE, readingPreflight).get(ROUTE, async (c) => {
  const stream = c.req.param('file').replace(/\.jpg$/, '');
  const target = { ...targetOf(c, { action: 'play', stream }), protocol: SNAPSHOT_PROTOCOL };
  const intent = await readIntent(c.env, target);
  let lifetime: string | null = null;
  const response = await withCors(c, await appOf(intent.config, target), async () => {
    const picture = await asViewer(c, intent, target);
    lifetime = picture.headers.get('Cache-Control');
    return picture;
  });
  if (lifetime) response.headers.set('Cache-Control', lifetime);
  return response;
});

async function asViewer(c: Context<Edge>, intent: Intent, target: Target): Promise<Response> {
  const attempt = { ...target, sessionId: randomHex(8), client: clientOf(c, intent.config) };
  const { path, rendition, maxUses } = await admit(c.env, intent, attempt);
  if (maxUses !== undefined) {
    const detail = 'The token has a limit of sessions, and a snapshot is not one. Use a token without maxUses.';
    throw new Refusal('forbidden', detail, 'wrong-scope');
  }
  const { width } = validate(snapshotQuerySchema, c.req.query());
  return snapshotResponse(c.env, { path, rendition, width }).catch((error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    // A name that the admission webhook gave may be one that the client is not meant to know.
    throw error.withDetail(error.message.replaceAll(path, joinPath(locate(intent.config, attempt))));
  });
}
