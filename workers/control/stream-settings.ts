// What a relay is told about a stream.
import type { App } from '../../shared/config/app.ts';
import {
  audioRenditionsOf,
  fallbackOf,
  forwardsOf,
  ladderOf,
  originOf,
  renditionByKey,
} from '../../shared/config/streams.ts';
import { entryOf } from '../../shared/config/tables.ts';
import { policySchema } from '../../shared/policy.ts';
import { splitPath } from '../../shared/stream-path.ts';
import type { StreamSettings } from '../../shared/stream-settings.ts';
import type { Env } from '../env.ts';
import { type Order, ordersFor, plansOf } from '../recording/orders.ts';

/** The part that matters before there is a publisher, and needs no look-up. */
export function viewerSettingsOf(app: App, path: string): StreamSettings {
  const hasOrigin = originOf(app, splitPath(path)) !== undefined;
  return {
    path,
    policy: policySchema.parse(app),
    hasOrigin,
    fallback: fallbackOf(app, splitPath(path)),
    ladder: ladderOf(app),
    audioRenditions: audioRenditionsOf(app),
    playlists: { ...app.playlists, ...entryOf(app.channels, splitPath(path).stream)?.playlists },
  };
}

export function settingsOf(app: App, path: string, order: Order | undefined): StreamSettings {
  const plans = plansOf(app, path, order).map((plan) => ({ ...plan, output: renditionByKey(app, plan.rendition) }));
  return { ...viewerSettingsOf(app, path), plans, forwards: forwardsOf(app, splitPath(path)) };
}

export async function readSettings(env: Env, app: App, path: string): Promise<StreamSettings> {
  return settingsOf(app, path, (await ordersFor(env, [path])).get(path));
}
