// The edge's requests that concern the cascade.
import { isAmongRelays } from '../../shared/fleet.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Commands, CommandTargets } from './commands.ts';

export function cascadeCommands({ cascade, webrtc, streams, sessions }: CommandTargets): Commands<`cascade.${string}`> {
  return {
    'cascade.offer'(params) {
      if (sessions.isDraining && streams.find(params.path)?.copy)
        throw new Refusal('no-capacity', 'The relay is stopping.');
      cascade.offer(params);
      const { addresses, port } = webrtc.entrance.candidates();
      return { addresses: [...addresses], port };
    },
    async 'cascade.pull'(params) {
      await cascade.pull(params);
      return {};
    },
    'cascade.cut'({ relays }) {
      cascade.cut((relayId) => isAmongRelays(relayId, relays));
      return {};
    },
    'cascade.release'({ path }) {
      streams.find(path)?.copy?.close({ code: 'replaced', detail: 'This relay was given the name.' });
      return {};
    },
  };
}
