// Takes an admitted offer to the relay that should have it.
import type { Action } from '../../shared/grant.ts';
import type { Params } from '../../shared/link.ts';
import { notPublishing, settle, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { type Opened, openOnRelay } from './relays.ts';

export async function dispatch(env: Env, action: Action, params: Params<'webrtc.publish'>): Promise<Opened> {
  const stream = env.STREAMS.getByName(params.path);
  if (action === 'publish') return unwrap<Opened>(await stream.publish(params));
  const played = await settle(async () => {
    const relayId = await stream.locate();
    if (!relayId) throw notPublishing(params.path);
    return openOnRelay(env, relayId, 'webrtc.play', params);
  });
  const unplaced = !played.ok && ['not-publishing', 'relay-unreachable'].includes(played.code);
  return unwrap<Opened>(unplaced && params.policy.waitForPublisher ? await stream.awaitPublisher(params) : played);
}
