// Measured rates waver. Playlists are filtered and named by them, so each is held until it has clearly moved.
import type { TrackFacts } from '../../../shared/playlist-names.ts';
import type { Stream } from '../stream.ts';

const CLEAR_CHANGE = { bitrateBps: 0.15, frameRate: 0.1 } as const;

type Rates = Pick<TrackFacts, keyof typeof CLEAR_CHANGE>;

/** By the source, and by the kind and id of the track. */
const held = new WeakMap<object, Map<string, Rates>>();
/** A channel may rename its tracks without end. */
const MAX_HELD = 64;

export function steadied<Facts extends TrackFacts & { readonly kind: string }>(stream: Stream, facts: Facts): Facts {
  const source = stream.source ?? stream;
  const all = held.get(source) ?? new Map<string, Rates>();
  const key = `${facts.kind} ${facts.id}`;
  const last = all.get(key);
  const steady = (rate: keyof Rates, measured: number | undefined): number | undefined => {
    const known = last?.[rate];
    return known && Math.abs((measured || known) - known) <= CLEAR_CHANGE[rate] * known ? known : measured || undefined;
  };
  const rounded = facts.bitrateBps && Number(facts.bitrateBps.toPrecision(2));
  const rates = { bitrateBps: steady('bitrateBps', rounded), frameRate: steady('frameRate', facts.frameRate) };
  if (!last && all.size >= MAX_HELD) all.clear();
  held.set(source, all.set(key, rates));
  return { ...facts, ...rates };
}
