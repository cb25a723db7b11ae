// How the rest of the edge talks to relays.
import type { SessionFilter } from '../../shared/filters.ts';
import type { Position } from '../../shared/fleet.ts';
import type { Action } from '../../shared/grant.ts';
import type { Method, Params, Result } from '../../shared/link.ts';
import { type Outcome, Refusal, settle, unwrap } from '../../shared/refusal.ts';
import type { Destination, StreamSettings } from '../../shared/stream-settings.ts';
import type { Env } from '../env.ts';
import type { Standing } from '../placement/standing.ts';
import type { FleetObject } from './fleet-object.ts';

/** Lists ask every relay, and one invocation may make only so many calls. Each worker counts. */
export const MAX_RELAYS = 2_000;
/** Short, since one silent relay holds up every list for this long. */
export const SURVEY_TIMEOUT_MS = 2_000;

/** A relay that has lost its link may still carry its sessions, so it keeps their names and its inputs for this long. */
export const LOST_RELAY_GRACE_MS = 5_000;

export function fleetOf(env: Env): DurableObjectStub<FleetObject> {
  return env.FLEET.getByName('fleet');
}

/** Throws the relay's refusal, or a `relay-unreachable` one. */
export async function askRelay<M extends Method>(
  env: Env,
  relayId: string,
  method: M,
  params: Params<M>,
  timeoutMs?: number,
): Promise<Result<M>> {
  const outcome: unknown = await env.RELAYS.getByName(relayId).request(method, params, timeoutMs);
  return unwrap(outcome as Outcome<Result<M>>);
}

/** A relay that cannot answer has no `result`. */
type Answers<M extends Method> = { relayId: string; result: Result<M> | undefined }[];

export async function askEveryRelay<M extends Method>(env: Env, method: M, params: Params<M>): Promise<Answers<M>> {
  return askRelays(env, await fleetOf(env).members(), method, params);
}

export function askRelays<M extends Method>(
  env: Env,
  relayIds: readonly string[],
  method: M,
  params: Params<M>,
): Promise<Answers<M>> {
  return Promise.all(
    relayIds.map(async (relayId) => {
      const outcome = await settle(() => askRelay(env, relayId, method, params, SURVEY_TIMEOUT_MS));
      return { relayId, result: outcome.ok ? outcome.value : undefined };
    }),
  );
}

/** For a survey that found nothing: throws if a relay that may still carry sessions had no part in it. */
export async function requireEveryAnswer(
  env: Env,
  answers: readonly { relayId: string; result: unknown }[],
): Promise<void> {
  for (const { relayId, result } of answers) {
    if (result || (await isLost(env, relayId))) continue;
    throw new Refusal(
      'relay-unreachable',
      `The relay ${relayId} did not answer, or is too old for this. Try again shortly.`,
    );
  }
}

/** Nothing if it has no link. */
export async function standingOf(env: Env, relayId: string): Promise<Standing | undefined> {
  return env.RELAYS.getByName(relayId).standing();
}

export async function isLost(env: Env, relayId: string): Promise<boolean> {
  return ((await env.RELAYS.getByName(relayId).unlinkedForMs()) ?? 0) > LOST_RELAY_GRACE_MS;
}

export function sumOfCounts(answers: readonly { result: { count: number } | undefined }[]): number {
  return answers.reduce((sum, { result }) => sum + (result?.count ?? 0), 0);
}

export type OpeningMethod = 'webrtc.publish' | 'webrtc.play' | 'webrtc.offer' | 'http.play' | 'session.open';

/** An admitted session, on its way to a relay. */
export interface Opening<M extends OpeningMethod = OpeningMethod> {
  readonly action: Action;
  readonly method: M;
  readonly params: Params<M>;
  /** The relay that the client has connected to, so that no other will do. */
  readonly heldBy?: string;
  /** Of the client. */
  readonly position?: Position;
}

/** What a relay needs in order to keep the stream for this session. */
export function settingsIn({ path, policy, hasOrigin, fallback, claimed }: Destination): Destination {
  return { path, policy, hasOrigin, fallback, claimed };
}

export function mayWait({ policy, hasOrigin = false, fallback }: StreamSettings): boolean {
  return policy.waitForPublisher || hasOrigin || !!fallback;
}

export interface Opened<M extends OpeningMethod = OpeningMethod> {
  readonly relayId: string;
  readonly result: Result<M>;
}

export async function openOnRelay(env: Env, relayId: string, { method, params }: Opening): Promise<Opened> {
  const outcome: unknown = await env.RELAYS.getByName(relayId).open(method, params);
  return { relayId, result: unwrap(outcome as Outcome<Result<OpeningMethod>>) };
}

/** After a change in D1 that concerns these sessions. A relay that cannot be told now is told when it can. */
export async function convergeEveryRelay(env: Env, filter: SessionFilter): Promise<void> {
  const relayIds: string[] = await fleetOf(env).members();
  await Promise.allSettled(relayIds.map((relayId) => env.RELAYS.getByName(relayId).converge(filter)));
}

/** After a change in which inputs there are. */
export async function placeEveryInput(env: Env): Promise<void> {
  const relayIds: string[] = await fleetOf(env).members();
  await Promise.allSettled(relayIds.map((relayId) => env.RELAYS.getByName(relayId).placeInputs()));
}
