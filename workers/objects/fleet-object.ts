import { DurableObject } from 'cloudflare:workers';
import { noRelay, type Outcome, settle } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { askEveryRelay, MAX_RELAYS } from './relays.ts';

const KEY_PREFIX = 'relay:';

/** Knows which relays have joined, and picks one for a new stream. It is not asked when a viewer joins. */
export class FleetObject extends DurableObject<Env> {
  members(): string[] {
    return Array.from(this.ctx.storage.kv.list({ prefix: KEY_PREFIX }), ([key]) => key.slice(KEY_PREFIX.length));
  }

  /** Returns false if there is no room. */
  join(relayId: string): boolean {
    const members = this.members();
    if (members.includes(relayId)) return true;
    if (members.length >= MAX_RELAYS) return false;
    this.ctx.storage.kv.put(KEY_PREFIX + relayId, { joinedAtMs: Date.now() });
    return true;
  }

  leave(relayId: string): void {
    this.ctx.storage.kv.delete(KEY_PREFIX + relayId);
  }

  /** The id of the relay that uses the smallest share of its capacity. If even that one is full, it will say so. */
  place(): Promise<Outcome<string>> {
    return settle(async () => {
      const loads = (await askEveryRelay(this.env, 'relay.report', {})).flatMap(({ relayId, result }) =>
        result
          ? { relayId, load: Math.max(result.sessions / result.maxSessions, result.streams / result.maxStreams) }
          : [],
      );
      const [best] = loads.sort((a, b) => a.load - b.load);
      if (best) return best.relayId;
      throw noRelay();
    });
  }
}
