// Takes an admitted offer to the relay that should have it.
import type { Result } from '../../shared/link.ts';
import { notPublishing, unwrap } from '../../shared/refusal.ts';
import { randomHex } from '../auth/secrets.ts';
import type { SessionAddress } from '../auth/session-handle.ts';
import type { Action } from '../auth/tokens.ts';
import type { Env } from '../env.ts';
import { askRelay } from './relays.ts';

type Opened = SessionAddress & Result<'webrtc.publish'>;

export async function openSession(env: Env, action: Action, path: string, offer: string): Promise<Opened> {
  const stream = env.STREAMS.getByName(path);
  const sessionId = randomHex(8);
  const params = { sessionId, path, offer };
  if (action === 'publish') return { ...unwrap<Omit<Opened, 'sessionId'>>(await stream.publish(params)), sessionId };
  const relayId = await stream.locate();
  if (!relayId) throw notPublishing(path);
  return { ...(await askRelay(env, relayId, 'webrtc.play', params)), relayId, sessionId };
}
