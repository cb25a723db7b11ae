// How a stream comes to a relay whose channel reads it.
import type { StreamSettings } from '../../shared/stream-settings.ts';
import type { Env } from '../env.ts';
import type { Claim } from './claim.ts';
import { askRelay, fleetOf, settingsIn } from './relays.ts';

/**
 * The relay waits as a viewer would, with the name or with a copy. So it gets whatever is published later, wherever that
 * is, without asking again. To be called in the stream's turn, and safe to repeat.
 */
export async function holdAt(env: Env, claim: Claim, relayId: string, settings: StreamSettings): Promise<void> {
  const { path, hasOrigin } = settings;
  const holder = await claim.holder();
  const puller = hasOrigin && !holder?.publishing ? await fleetOf(env).homeOf(path) : undefined;
  const root = puller ?? holder?.relayId ?? relayId;
  await claim.tryAt(root, path, async () => {
    // Until it has its copy, a relay that heard of an origin would pull that itself.
    const { hasCopy } = await askRelay(env, relayId, 'channel.hold', { ...settings, hasOrigin: undefined });
    const { audience } = claim;
    if (root !== relayId && !(hasCopy && audience?.tree.depths.has(relayId)))
      await audience?.attacher.attach(relayId, hasOrigin ? settingsIn({ ...settings, claimed: true }) : undefined);
  });
  await claim.gatherFrom(holder?.relayId === relayId ? undefined : holder?.relayId, path);
  // With no session of the stream, neither would hear of a change in its settings.
  for (const id of new Set([root, relayId])) await askRelay(env, id, 'stream.configure', { streams: [settings] });
}
