// From an offer to an answer, for every form of URL.
import type { Context } from 'hono';
import { type App, methodsOf, webhookFor } from '../../../shared/config/app.ts';
import { MAX_DETAIL_LENGTH } from '../../../shared/events.ts';
import type { Action } from '../../../shared/grant.ts';
import { policySchema } from '../../../shared/policy.ts';
import { cureFor } from '../../../shared/reasons.ts';
import { type Outcome, type Refusal, settle, unwrap } from '../../../shared/refusal.ts';
import { joinPath, splitPath } from '../../../shared/stream-path.ts';
import { type Admission, admit } from '../../auth/admit.ts';
import { type Attempt, locate, type Target } from '../../auth/attempt.ts';
import type { Intent } from '../../auth/intent.ts';
import { randomHex } from '../../auth/secrets.ts';
import { signHandle } from '../../auth/session-handle.ts';
import type { LiveConfig } from '../../config/live-config.ts';
import type { Edge, Env } from '../../env.ts';
import { ExpiringMap } from '../../expiring-map.ts';
import { clientOf } from '../../http/client.ts';
import { iceLinks } from '../../http/ice-links.ts';
import { asRefusal } from '../../http/problem.ts';
import { originOf } from '../../http/request.ts';
import { log } from '../../log.ts';
import { dispatch } from '../../objects/dispatch.ts';
import { journalOf } from '../../objects/journal.ts';
import type { Opened } from '../../objects/relays.ts';
import { readPlans } from '../../recording/orders.ts';

/** A player that waits for a stream asks every few seconds, and a blocked address as often as it likes. */
const REPEATING_REASONS = ['not-publishing', 'rate-limited'];
const REPEAT_WINDOW_MS = 60_000;
/** The session id that stands for such refusals of one address, for a minute. */
const repeats = new ExpiringMap<string>(10_000);

export type Joined =
  | { readonly sessionId: string; readonly refusal: Refusal }
  | (Opened & { readonly sessionId: string; readonly location: string; readonly links: string[] });

/** `offerOf` is called once the client is admitted. Whatever the outcome, it is on record under the session's id. */
export async function join(c: Context<Edge>, intent: Intent, target: Target, offerOf: () => string): Promise<Joined> {
  const { config } = intent;
  const sessionId = randomHex(8);
  const attempt = { ...target, sessionId, client: clientOf(c, config) };
  const { action, protocol, app, stream } = target;
  let admission: Admission | undefined;
  try {
    admission = await admit(c.env, intent, attempt);
    const links = iceLinks(c.env, admission.app);
    const opened = await open(c.env, attempt, admission, offerOf());
    const { path, grant } = admission;
    const { relayId } = opened;
    log('info', 'session admitted', { session: sessionId, action, path, address: grant.address, relay: relayId });
    const location = `${originOf(c)}/${protocol}/${app}/${stream}/${await signHandle(c.env, { relayId, sessionId })}`;
    return { ...opened, sessionId, location, links };
  } catch (error) {
    const refusal = asRefusal(error);
    const asked = valueIn(await settle(() => joinPath(locate(config, target))));
    const recordedAs = record(
      c,
      attempt,
      admission?.path ?? (asked && withoutStreamKey(config, action, asked)),
      refusal,
    );
    // A name that the admission webhook gave may be one that the client is not meant to know.
    if (admission && asked) refusal.message = refusal.message.replaceAll(admission.path, asked);
    return { sessionId: recordedAs, refusal };
  }
}

/** The app that a target is in, if it is in one. */
export async function appOf(config: LiveConfig, target: Target): Promise<App | undefined> {
  return valueIn(await settle(() => config.findApp(locate(config, target))));
}

async function open(
  env: Env,
  attempt: Attempt & { sessionId: string },
  admission: Admission,
  offer: string,
): Promise<Opened> {
  const { action, sessionId } = attempt;
  const { path, app, grant, maxUses } = admission;
  // They go with the offer, so that recording has begun before the first packet comes.
  const plans = action === 'publish' ? await readPlans(env, app, path) : undefined;
  const params = { sessionId, path, offer, grant, plans, policy: policySchema.parse(app), claimed: false };
  if (maxUses === undefined || !grant.subject) return dispatch(env, action, params);
  return unwrap<Opened>(await env.TOKENS.getByName(grant.subject).open(grant.subject, maxUses, action, params));
}

/** Where only a webhook decides, the name that a client asks for may be its password. */
function withoutStreamKey(config: LiveConfig, action: Action, path: string): string {
  const address = splitPath(path);
  const app = config.findApp(address);
  const mayBeKey = app && webhookFor(app, action) && methodsOf(app[action]).includes('open');
  return mayBeKey ? joinPath({ ...address, stream: '*' }) : path;
}

/** Returns the id that the refusal can be looked up by. The client does not wait for it to be stored. */
function record(
  c: Context<Edge>,
  { sessionId: session, action, protocol, client }: Attempt & { sessionId: string },
  path: string | undefined,
  { reason, message }: Refusal,
): string {
  const { address } = client;
  if (REPEATING_REASONS.includes(reason)) {
    const key = `${reason} ${address} ${reason === 'rate-limited' ? '' : path}`;
    const first = repeats.get(key) ?? repeats.set(key, session, Date.now() + REPEAT_WINDOW_MS);
    if (first !== session) return first;
  }
  const facts = { session, action, protocol, path, address, detail: message.slice(0, MAX_DETAIL_LENGTH) };
  log('warn', 'session refused', { ...facts, refusal: reason });
  const event = { id: session, type: 'refuse', at: new Date().toISOString(), ...facts, reason, cure: cureFor(reason) };
  c.executionCtx.waitUntil(journalOf(c.env).append([event]));
  return session;
}

function valueIn<T>(outcome: Outcome<T>): T | undefined {
  return outcome.ok ? outcome.value : undefined;
}
