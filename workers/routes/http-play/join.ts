// From a request to the session of a viewer of HLS, DASH or FLV.

import type { Context } from 'hono';
import { z } from 'zod';
import type { Grant } from '../../../shared/grant.ts';
import { type HttpViewing, httpViewingSchema } from '../../../shared/http-play.ts';
import type { Admission } from '../../auth/admit.ts';
import type { Target } from '../../auth/attempt.ts';
import { earliestEnd } from '../../auth/ending.ts';
import type { Intent } from '../../auth/intent.ts';
import { randomHex } from '../../auth/secrets.ts';
import type { SessionAddress } from '../../auth/session-handle.ts';
import { type Entered, enter, openSession } from '../../control/entry.ts';
import type { Edge } from '../../env.ts';
import { clientOf, placeOf } from '../../http/client.ts';
import { validate } from '../../http/validate.ts';

export const httpQuerySchema = z.object({
  segments: httpViewingSchema.shape.segments.describe("Of HLS. By default, the app's"),
  lowLatency: z.stringbool('must be "true" or "false"').optional().describe("By default, the app's"),
  codecs: httpViewingSchema.shape.codecs.describe('Those that the player has, such as "h264,opus"'),
  playlist: z.string().optional().describe('In place of "index". FLV has its first rendition'),
});

/** What the form of the URL says, besides the stream. It goes before what the query says. */
export type Wish = Pick<HttpViewing, 'protocol' | 'segments'> & { readonly playlist?: string | undefined };

export type Joined = Entered<SessionAddress & { readonly url: string }>;

export function join(c: Context<Edge>, intent: Intent, target: Target, wish: Wish): Promise<Joined> {
  const attempt = { ...target, sessionId: randomHex(8), client: clientOf(c, intent.config) };
  return enter(c, intent, attempt, async (admission) => {
    const query = validate(httpQuerySchema, c.req.query());
    const { protocol, playlist = query.playlist, segments = query.segments } = wish;
    const edge = { hostname: target.url.hostname, isSecure: target.url.protocol === 'https:' };
    const params = {
      ...query,
      action: 'play',
      protocol,
      playlist,
      segments,
      edge,
      isBound: admission.isBound,
    } as const;
    const request = { method: 'http.play', params, position: placeOf(c).position } as const;
    const grant = endingWithToken(admission);
    const { relayId, result } = await openSession(c.env, attempt, { ...admission, grant }, request);
    return { ...result, relayId, sessionId: attempt.sessionId };
  });
}

/** Whoever is given the URL can watch, so it must not outlast the credential that it was made for. */
function endingWithToken({ grant, expiresAtMs }: Admission): Grant {
  return { ...grant, endsAt: earliestEnd(expiresAtMs, grant.endsAt ? Date.parse(grant.endsAt) : undefined) };
}
