// How the rest of the edge talks to relays.
import type { SessionFilter } from '../../shared/filters.ts';
import type { Method, Params, Result } from '../../shared/link.ts';
import { type Outcome, settle, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import type { FleetObject } from './fleet-object.ts';

/** Lists and placement ask every relay, and one invocation may make only so many calls. */
export const MAX_RELAYS = 32;
/** Short, since one silent relay holds up every list and every new publisher for this long. */
export const SURVEY_TIMEOUT_MS = 2_000;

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

/** Asks every relay that has joined. One that cannot answer has no `result`. */
export async function askEveryRelay<M extends Method>(
  env: Env,
  method: M,
  params: Params<M>,
): Promise<{ relayId: string; result: Result<M> | undefined }[]> {
  const relayIds: string[] = await fleetOf(env).members();
  return Promise.all(
    relayIds.map(async (relayId) => {
      const outcome = await settle(() => askRelay(env, relayId, method, params, SURVEY_TIMEOUT_MS));
      return { relayId, result: outcome.ok ? outcome.value : undefined };
    }),
  );
}

export function sumOfCounts(answers: readonly { result: { count: number } | undefined }[]): number {
  return answers.reduce((sum, { result }) => sum + (result?.count ?? 0), 0);
}

export type Opened = Result<'webrtc.publish'> & { relayId: string };

export async function openOnRelay(
  env: Env,
  relayId: string,
  method: 'webrtc.publish' | 'webrtc.play',
  params: Params<'webrtc.publish'>,
): Promise<Opened> {
  const outcome: unknown = await env.RELAYS.getByName(relayId).open(method, params);
  return { ...unwrap(outcome as Outcome<Result<'webrtc.publish'>>), relayId };
}

/** After a change in D1 that concerns these sessions. A relay that cannot be told now is told when it can. */
export async function convergeEveryRelay(env: Env, filter: SessionFilter): Promise<void> {
  const relayIds: string[] = await fleetOf(env).members();
  await Promise.all(relayIds.map((relayId) => env.RELAYS.getByName(relayId).converge(filter)));
}
