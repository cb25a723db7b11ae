import { Refusal } from '../shared/refusal.ts';
import type { FailureObject } from './objects/failure-object.ts';
import type { FleetObject } from './objects/fleet-object.ts';
import type { JournalObject } from './objects/journal-object.ts';
import type { RelayObject } from './objects/relay-object.ts';
import type { RetentionObject } from './objects/retention-object.ts';
import type { StreamObject } from './objects/stream-object.ts';
import type { TokenObject } from './objects/token-object.ts';

/** The bindings of wrangler.toml, and the secrets. */
export interface Env {
  readonly DB: D1Database;
  readonly RECORDINGS: R2Bucket;
  readonly ASSETS: Fetcher;
  readonly STREAMS: DurableObjectNamespace<StreamObject>;
  readonly RELAYS: DurableObjectNamespace<RelayObject>;
  readonly FLEET: DurableObjectNamespace<FleetObject>;
  readonly JOURNAL: DurableObjectNamespace<JournalObject>;
  readonly TOKENS: DurableObjectNamespace<TokenObject>;
  readonly FAILURES: DurableObjectNamespace<FailureObject>;
  readonly RETENTION: DurableObjectNamespace<RetentionObject>;
  readonly ADMIN_KEY: string;
  /** What a relay shows to join. */
  readonly JOIN_TOKEN: string;
  /** Signs session URLs, and seals tickets. */
  readonly SIGNING_KEY: string;
  readonly ICE_SERVERS?: string;
}

export interface Edge {
  Bindings: Env;
}

export function requireSecrets(env: Env): void {
  const missing = (['ADMIN_KEY', 'JOIN_TOKEN', 'SIGNING_KEY'] as const).filter((name) => !env[name]?.trim());
  if (missing.length === 0) return;
  throw new Refusal(
    'not-configured',
    `The edge lacks ${missing.join(', ')}. Set each with "wrangler secret put NAME".`,
  );
}
