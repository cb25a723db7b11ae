import type { SentMessage } from '../../shared/api/live.ts';
import type { Params } from '../../shared/link.ts';
import { settle, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { askRelay, SURVEY_TIMEOUT_MS } from '../objects/relays.ts';

/**
 * Gives a message to each relay of the stream, and not to the root for its hops: so each can count its viewers, and a copy
 * that is between parents misses nothing. Nothing if no relay has the stream. Throws if none took the message.
 */
export async function sendToViewers(env: Env, params: Params<'stream.send'>): Promise<SentMessage | undefined> {
  const object = env.STREAMS.getByName(params.path);
  const [root, copies] = await Promise.all([object.locate(), object.copies()]);
  const relays = new Set([...(root ? [root] : []), ...copies.map(({ relay }) => relay)]);
  if (relays.size === 0) return undefined;
  const answers = await Promise.all(
    Array.from(relays, async (relay) => ({
      relay,
      outcome: await settle(() => askRelay(env, relay, 'stream.send', params, SURVEY_TIMEOUT_MS)),
    })),
  );
  if (!answers.some(({ outcome }) => outcome.ok)) for (const { outcome } of answers) unwrap(outcome);
  return {
    count: answers.reduce((sum, { outcome }) => sum + (outcome.ok ? outcome.value.count : 0), 0),
    missed: answers.flatMap(({ relay, outcome }) => (outcome.ok ? [] : { relay, detail: outcome.detail })),
  };
}
