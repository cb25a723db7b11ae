// From a request to a WebRTC session, for every form of URL.
import type { Context } from 'hono';
import type { App } from '../../../shared/config/app.ts';
import type { Action } from '../../../shared/grant.ts';
import { layerIdSchema } from '../../../shared/layers.ts';
import type { Result } from '../../../shared/link.ts';
import { Refusal, settle, valueIn } from '../../../shared/refusal.ts';
import { locate, type Target } from '../../auth/attempt.ts';
import type { Intent } from '../../auth/intent.ts';
import { randomHex } from '../../auth/secrets.ts';
import { type SessionAddress, signHandle } from '../../auth/session-handle.ts';
import type { LiveConfig } from '../../config/live-config.ts';
import { type Entered, enter, openSession } from '../../control/entry.ts';
import type { Edge } from '../../env.ts';
import { clientOf, placeOf } from '../../http/client.ts';
import { type IceAdvice, planIce } from '../../http/ice-links.ts';
import { originOf } from '../../http/request.ts';

type Joining = 'webrtc.publish' | 'webrtc.play' | 'webrtc.offer';

export type Joined<M extends Joining> = Entered<
  Result<M> & SessionAddress & { readonly location: string; readonly ice: IceAdvice }
>;

/** `offerOf` is called once the client is admitted. */
export function join(
  c: Context<Edge>,
  intent: Intent,
  target: Target,
  offerOf: () => string,
): Promise<Joined<'webrtc.publish' | 'webrtc.play'>> {
  return joinWith(c, intent, target, `webrtc.${target.action}`, () => ({ offer: offerOf() }));
}

/** The relay makes the offer, and only for a client that is admitted. */
export function joinByOffer(c: Context<Edge>, intent: Intent, target: Target): Promise<Joined<'webrtc.offer'>> {
  return joinWith(c, intent, target, 'webrtc.offer', () => ({ action: target.action }));
}

function joinWith<M extends Joining>(
  c: Context<Edge>,
  intent: Intent,
  target: Target,
  method: M,
  paramsOf: () => { offer: string } | { action: Action },
): Promise<Joined<M>> {
  const sessionId = randomHex(8);
  const attempt = { ...target, sessionId, client: clientOf(c, intent.config) };
  const { protocol, app, stream } = target;
  return enter(c, intent, attempt, async (admission) => {
    const { ways, advise } = await planIce(c.env, admission.app, target.url);
    const request = {
      method,
      params: { ...paramsOf(), ways, layer: layerOf(target) },
      position: placeOf(c).position,
    } as const;
    const { relayId, result } = await openSession(c.env, attempt, admission, request);
    const location = `${originOf(c)}/${protocol}/${app}/${stream}/${await signHandle(c.env, { relayId, sessionId })}`;
    return { ...result, relayId, sessionId, location, ice: advise(result.turn) };
  });
}

function layerOf({ action, url }: Target): string | undefined {
  const asked = (action === 'play' && url?.searchParams.get('layer')?.trim()) || undefined;
  if (asked === undefined || layerIdSchema.safeParse(asked).success) return asked;
  throw new Refusal('bad-request', 'layer must be the id of a layer or of a rendition, or "auto".');
}

/** The app that a target is in, if it is in one. */
export async function appOf(config: LiveConfig, target: Target): Promise<App | undefined> {
  return valueIn(await settle(() => config.findApp(locate(config, target))));
}
