import type { TokenInfo } from '../../shared/api/access.ts';
import { type AccessMethod, type App, appSchema, methodsOf, webhookFor } from '../../shared/config/app.ts';
import { renditionByKey, renditionNamed } from '../../shared/config/streams.ts';
import type { Action, Grant } from '../../shared/grant.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Rendition } from '../../shared/renditions.ts';
import { joinPath, type StreamAddress } from '../../shared/stream-path.ts';
import type { Env } from '../env.ts';
import { askAdmissionWebhook, type Verdict } from './admission-webhook.ts';
import { type Attempt, locate, type Proof, requireScope } from './attempt.ts';
import { earliestEnd } from './ending.ts';
import { type Guard, limitFailures } from './failure-limit.ts';
import type { Intent } from './intent.ts';
import { verifyJwt } from './jwt.ts';
import { allowsOrigin, objectionTo, requirePublishableName } from './rules.ts';
import { isGuessable } from './secrets.ts';
import { verifySignedPolicy } from './signed-policy.ts';
import { DVR_PROTOCOL } from './ticket.ts';
import { TOKEN_PREFIX } from './tokens.ts';

/** An app that does not exist asks for a token like any other: the status is 404 only for someone who has one. */
const ABSENT_APP = appSchema.parse({});
/** Where a credential goes, in the protocols that have no bearer. */
const CARRIAGES: Record<string, string> = {
  srt: 'as token= in the stream id',
  rtmp: 'as ?token= after the stream key',
  rtsp: 'as ?token= or as the password',
};

export interface Admission extends Pick<Proof, 'expiresAtMs' | 'maxUses' | 'isBound'> {
  /** The one that was asked for, unless the admission webhook gave another. */
  readonly path: string;
  /** Of that path. */
  readonly app: App;
  readonly grant: Grant;
  /** If one was asked for. `path` is then that of the stream that it is made from. */
  readonly rendition?: Rendition;
}

/**
 * The one decision on who may publish or play, whatever the protocol: first the rules of the app, then a credential,
 * then its admission webhook. Throws a `Refusal` for no.
 */
export function admit(env: Env, intent: Intent, attempt: Attempt): Promise<Admission> {
  const { action, protocol, client } = attempt;
  const { config, readAt: admittedAt } = intent;
  // A client of RTSP shows its password only once it has been refused.
  const excused = protocol === 'rtsp' && !attempt.token ? 'token-missing' : undefined;
  return limitFailures(env, config, { realm: 'media', address: client.address, excused }, async (guard) => {
    const asked = locate(config, attempt);
    const app = config.findApp(asked) ?? (await refuseAbsentApp(intent, attempt, asked, guard));
    const objection = objectionTo(app, action, protocol, client.address);
    if (objection) throw new Refusal('forbidden', objection.detail, objection.code);
    if (client.foreignOrigin && !allowsOrigin(app, client.foreignOrigin)) {
      throw new Refusal('forbidden', `This app does not serve pages from ${client.foreignOrigin}.`, 'origin-denied');
    }

    // A credential to play a stream covers its renditions.
    const paths = [joinPath(asked), ...(action === 'play' ? [sourceOf(app, attempt, asked).path] : [])];
    const { method, subject, endsAtMs, canSend, ...limits } = await prove(intent, app, attempt, paths, guard);
    const verdict = await consultWebhook(app, attempt, asked, { method, subject }, guard);

    const given = verdict?.address ?? asked;
    const endsAt = earliestEnd(endsAtMs, verdict?.endsAtMs);
    const terms = { endsAt, canSend: (action === 'play' && (verdict?.canSend ?? canSend)) || undefined };
    const grant = {
      method,
      subject,
      vhost: asked.vhost,
      app: asked.app,
      address: client.address,
      admittedAt,
      ...terms,
    };
    const givenApp = config.findApp(given);
    if (!givenApp)
      throw new Refusal('not-found', 'The admission webhook named an app that does not exist.', 'no-such-app');
    if (action === 'publish') requirePublishableName(givenApp, given);
    return { ...sourceOf(givenApp, attempt, given), app: givenApp, grant, ...limits };
  });
}

/** Recordings are kept under the name that was published, so they have no renditions. */
function sourceOf(app: App, { protocol }: Attempt, address: StreamAddress): Pick<Admission, 'path' | 'rendition'> {
  const named = protocol === DVR_PROTOCOL ? undefined : renditionNamed(app, address.stream);
  return {
    path: joinPath({ ...address, stream: named?.parent ?? address.stream }),
    rendition: renditionByKey(app, named?.key),
  };
}

/** Nothing if the app has none for this action. It is asked only about a real offer, since it may use up a key. */
async function consultWebhook(
  app: App,
  { sessionId, ...attempt }: Attempt,
  asked: StreamAddress,
  credential: Pick<Grant, 'method' | 'subject'>,
  guard: Guard,
): Promise<Verdict | undefined> {
  const webhook = webhookFor(app, attempt.action);
  // With no credential before it, it is checking a stream key or a password.
  if (webhook && credential.method === 'open') {
    if (!sessionId) throw new Refusal('access-check-failed', 'Only the admission webhook could say.');
    guard.beforeGuess();
  }
  return webhook && sessionId ? askAdmissionWebhook(webhook, { ...attempt, sessionId }, asked, credential) : undefined;
}

async function refuseAbsentApp(intent: Intent, attempt: Attempt, asked: StreamAddress, guard: Guard): Promise<never> {
  const code = await prove(intent, ABSENT_APP, attempt, [joinPath(asked)], guard).then(
    () => 'not-found' as const,
    (error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      return error.code === 'forbidden' ? 'forbidden' : 'unauthorized';
    },
  );
  throw new Refusal(code, intent.config.describeMissing(asked), 'no-such-app');
}

/** Of the methods that the app accepts, uses the one that the client's credential is for. */
async function prove(
  { storedToken }: Intent,
  app: App,
  attempt: Attempt,
  paths: readonly string[],
  guard: Guard,
): Promise<Proof & { method: AccessMethod }> {
  const { action, token, url } = attempt;
  const methods = methodsOf(app[action]);
  if (methods.includes('open')) {
    // Where anyone may watch, a token still says who may send.
    const isSender = action === 'play' && storedToken?.canSend;
    return isSender ? { method: 'token', ...checkToken(storedToken, action, paths) } : { method: 'open' };
  }
  const policy = methods.includes('signed-policy') ? app.signedPolicy : undefined;
  if (policy && url.searchParams.has(policy.policyParameter)) {
    if (isGuessable(policy.secret)) guard.beforeGuess();
    // One URL of RTMP serves both directions, and a viewer's must not let it publish.
    const urlAction = attempt.urlAction ?? (methodsOf(app.play).includes('signed-policy') ? 'play' : 'publish');
    return { method: 'signed-policy', ...(await verifySignedPolicy(policy, { ...attempt, urlAction })) };
  }
  const jwt = methods.includes('jwt') ? app.jwt : undefined;
  if (token && methods.includes('token') && (token.startsWith(TOKEN_PREFIX) || !jwt)) {
    return { method: 'token', ...checkToken(storedToken, action, paths) };
  }
  if (token && jwt) return { method: 'jwt', ...(await verifyJwt(jwt, token, action, paths)) };

  const carriage = CARRIAGES[attempt.protocol] ?? 'as a bearer token or as ?token=';
  const cures = [
    methods.includes('token') && `Make a ${action} token with POST /api/v1/tokens, and send it ${carriage}.`,
    jwt && `A JWT goes ${carriage}.`,
    policy && `A signed URL has ${policy.policyParameter}= and ${policy.signatureParameter}=.`,
  ];
  const cause = token ? 'This app takes no tokens.' : 'No token was given.';
  throw new Refusal('unauthorized', [cause, ...cures].filter(Boolean).join(' '), 'token-missing');
}

function checkToken(found: TokenInfo | undefined, action: Action, paths: readonly string[]): Proof {
  const cure = `Make a ${action} token with POST /api/v1/tokens.`;
  if (!found) {
    const detail = `The token is not one that this server issued, or was cut short. ${cure}`;
    throw new Refusal('unauthorized', detail, 'token-unknown');
  }
  const { id, state, revokedAt, expiresAt, maxUses, canSend } = found;
  if (state !== 'active') {
    const fate = state === 'revoked' ? `was revoked at ${revokedAt}` : `expired at ${expiresAt}`;
    throw new Refusal('unauthorized', `The token ${fate}. ${cure}`, `token-${state}`);
  }
  requireScope([found.action], found.path, action, paths);
  return {
    subject: id,
    expiresAtMs: expiresAt ? Date.parse(expiresAt) : undefined,
    maxUses: maxUses ?? undefined,
    canSend,
  };
}
