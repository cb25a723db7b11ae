// How the rest of the edge talks to relays.
import type { Method, Params, Result } from '../../shared/link.ts';
import { type Outcome, settle, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import type { FleetObject } from './fleet-object.ts';

/** Short, since one silent relay holds up every list and every new publisher for this long. */
const SURVEY_TIMEOUT_MS = 2_000;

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
