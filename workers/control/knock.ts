// A relay's question about a connection that it holds.
import type { Context } from 'hono';
import { readAddress } from '../../shared/addresses.ts';
import { schemeOf } from '../../shared/config/remotes.ts';
import type { Origin } from '../../shared/config/streams.ts';
import { type Remote, SCHEMES } from '../../shared/feeds.ts';
import { WEBRTC_PROTOCOLS } from '../../shared/grant.ts';
import type { Knock, Wish } from '../../shared/knock.ts';
import type { Params } from '../../shared/link.ts';
import { Refusal } from '../../shared/refusal.ts';
import { admitInput } from '../auth/admit-input.ts';
import { limitFailures } from '../auth/failure-limit.ts';
import { readIntent } from '../auth/intent.ts';
import { type ClientWish, readWish, targetOfWish } from '../auth/wish.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Edge } from '../env.ts';
import { type Client, MAX_HEADER_LENGTH, NO_ADDRESS } from '../http/client.ts';
import { asRefusal } from '../http/problem.ts';
import { supplySource } from './channels.ts';
import { enter, openSession } from './entry.ts';
import { recordRefusal } from './refusals.ts';

/** Returns once the relay has opened the session. Throws a `Refusal` for no. */
export function answerKnock(c: Context<Edge>, config: LiveConfig, relayId: string, knock: Knock): Promise<void> {
  const { wish } = knock;
  if (wish.form === 'channel-source') return supplySource(c.env, config, relayId, wish.path);
  return 'path' in wish
    ? letInputIn(c, relayId, { ...knock, wish })
    : letClientIn(c, config, relayId, { ...knock, wish });
}

async function letInputIn(
  c: Context<Edge>,
  heldBy: string,
  { sessionId, wish, client }: Knock & { wish: Exclude<Wish, ClientWish | { form: 'channel-source' }> },
): Promise<void> {
  const { form: kind, path } = wish;
  const { address } = clientOfKnock(client);
  const action = 'publish';
  try {
    const intent = await readIntent(c.env, { action });
    const { input, ...admission } = await admitInput(c.env, intent, { kind, path, relayId: heldBy, address });
    const pull = input.kind === 'origin' && 'attempt' in wish ? pullOf(input, wish.attempt) : undefined;
    const params = { action, protocol: kind, ...pull } as const;
    await openSession(c.env, { sessionId, action }, admission, { method: 'session.open', heldBy, params });
  } catch (error) {
    const refusal = asRefusal(error);
    // An origin has no client to have been refused, and its relay reports how it fares.
    if (kind === 'udp') recordRefusal(c, { session: sessionId, action, protocol: kind, address, path }, refusal);
    throw refusal;
  }
}

function pullOf({ remotes }: Origin, attempt: number): Pick<Params<'session.open'>, 'protocol' | 'origin'> {
  const place = attempt % remotes.length;
  const remote = remotes[place] as Remote;
  const protocol = remote.files ? 'file' : SCHEMES[schemeOf(remote.url)];
  return {
    protocol: protocol === 'webrtc' ? WEBRTC_PROTOCOLS.play : protocol,
    origin: { ...remote, isLast: place === remotes.length - 1 },
  };
}

async function letClientIn(
  c: Context<Edge>,
  config: LiveConfig,
  heldBy: string,
  { sessionId, wish, client: peer }: Knock & { wish: ClientWish },
): Promise<void> {
  const client = clientOfKnock(peer);
  const { address } = client;
  const protocol = wish.form;
  const locator = await limitFailures(c.env, config, { realm: 'media', address }, async () => readWish(wish)).catch(
    (error: unknown) => {
      const refusal = asRefusal(error);
      recordRefusal(c, { session: sessionId, action: wish.action, protocol, address }, refusal);
      throw refusal;
    },
  );
  const intent = await readIntent(c.env, { action: locator.action ?? wish.action, token: locator.token });
  const attempt = { ...targetOfWish(intent.config, wish, locator, peer?.localPort ?? 0), sessionId, client };
  const { action, token } = attempt;
  const entered = await enter(c, intent, attempt, (admission) => {
    const { app } = admission;
    const srt = protocol === 'srt' ? { passphrase: app[action].srtPassphrase, latencyMs: app.srtLatencyMs } : undefined;
    return openSession(c.env, attempt, admission, {
      method: 'session.open',
      heldBy,
      params: { action, protocol, srt },
    });
  });
  if (!('refusal' in entered)) return;
  const { refusal } = entered;
  // A client of RTSP sends its password only when it is asked for one, and the webhook may have wanted it.
  const mayHavePassword = protocol === 'rtsp' && !token && refusal.reason === 'webhook-denied';
  throw mayHavePassword ? new Refusal('unauthorized', refusal.message, 'token-missing') : refusal;
}

function clientOfKnock(peer: Knock['client']): Client {
  const address = readAddress(peer?.address ?? '') ?? NO_ADDRESS;
  const userAgent = peer?.userAgent?.slice(0, MAX_HEADER_LENGTH);
  return { address, peerAddress: address, port: peer?.port, userAgent, foreignOrigin: undefined };
}
