// From a client's attempt to its session on a relay, for every protocol.
import type { Context } from 'hono';
import { methodsOf, webhookFor } from '../../shared/config/app.ts';
import type { Action } from '../../shared/grant.ts';
import type { HttpViewing } from '../../shared/http-play.ts';
import type { Params } from '../../shared/link.ts';
import { type Refusal, settle, unwrap, valueIn } from '../../shared/refusal.ts';
import { joinPath, splitPath } from '../../shared/stream-path.ts';
import { type Admission, admit } from '../auth/admit.ts';
import { type Attempt, locate, type Target } from '../auth/attempt.ts';
import type { Intent } from '../auth/intent.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Edge, Env } from '../env.ts';
import { asRefusal } from '../http/problem.ts';
import { log } from '../log.ts';
import { dispatcher } from '../objects/dispatch.ts';
import type { Opened, Opening, OpeningMethod } from '../objects/relays.ts';
import { playlistOf } from './playlist.ts';
import { recordRefusal } from './refusals.ts';
import { readSettings, viewerSettingsOf } from './stream-settings.ts';

/** A session to open, with the parameters that only its protocol has. */
export interface SessionRequest<M extends OpeningMethod> extends Pick<Opening<M>, 'method' | 'heldBy' | 'position'> {
  readonly params:
    | Pick<Params<'webrtc.play'>, 'offer' | 'ways' | 'layer'>
    | Pick<Params<'webrtc.offer'>, 'action' | 'ways' | 'layer'>
    | Pick<Params<'http.play'>, 'action' | 'playlist' | 'isBound' | keyof HttpViewing>
    | Pick<Params<'session.open'>, 'action' | 'protocol' | 'srt' | 'origin'>;
}

export type Entered<T> = { readonly sessionId: string; readonly refusal: Refusal } | T;

/** `onAdmitted` opens the session. Whatever the outcome, it is on record under the session's id. */
export async function enter<T>(
  c: Context<Edge>,
  intent: Intent,
  attempt: Attempt & { sessionId: string },
  onAdmitted: (admission: Admission) => Promise<T>,
): Promise<Entered<T>> {
  const { config } = intent;
  const { sessionId: session, action, protocol, client } = attempt;
  let admission: Admission | undefined;
  try {
    admission = await admit(c.env, intent, attempt);
    return await onAdmitted(admission);
  } catch (error) {
    const refusal = asRefusal(error);
    const asked = valueIn(await settle(() => joinPath(locate(config, attempt))));
    const path = admission?.path ?? (asked && withoutStreamKey(config, action, asked));
    const sessionId = recordRefusal(c, { session, action, protocol, address: client.address, path }, refusal);
    // A name that the admission webhook gave may be one that the client is not meant to know.
    if (admission && asked) refusal.message = refusal.message.replaceAll(admission.path, asked);
    return { sessionId, refusal };
  }
}

/** Counts the use of its token, claims the name for a publisher, and tells the relay. */
export async function openSession<M extends OpeningMethod>(
  env: Env,
  attempt: { sessionId: string; action: Action } & Partial<Pick<Target, 'url' | 'playlist'>>,
  { path, app, grant, rendition, maxUses }: Admission,
  request: SessionRequest<M>,
): Promise<Opened<M>> {
  const { sessionId, action } = attempt;
  // A publisher's go with it, so that recording and forwarding have begun before the first packet comes.
  const settings = action === 'publish' ? await readSettings(env, app, path) : viewerSettingsOf(app, path);
  const named = 'playlist' in request.params ? request.params.playlist : undefined;
  const playlist = action === 'play' ? playlistOf({ ...attempt, named }, settings, rendition) : undefined;
  const params = { ...request.params, ...settings, sessionId, grant, rendition, playlist, claimed: false };
  const opening: Opening = { ...request, action, params };
  const opened =
    maxUses === undefined || !grant.subject
      ? await dispatcher.dispatch(env, opening)
      : unwrap<Opened>(await env.TOKENS.getByName(grant.subject).open(grant.subject, maxUses, opening));
  log('info', 'session admitted', { session: sessionId, action, path, address: grant.address, relay: opened.relayId });
  return opened as Opened<M>;
}

/** Where only a webhook decides, the name that a client asks for may be its password. */
function withoutStreamKey(config: LiveConfig, action: Action, path: string): string {
  const address = splitPath(path);
  const app = config.findApp(address);
  const mayBeKey = app && webhookFor(app, action) && methodsOf(app[action]).includes('open');
  return mayBeKey ? joinPath({ ...address, stream: '*' }) : path;
}
