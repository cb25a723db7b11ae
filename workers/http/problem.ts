import { problemOf } from '../../shared/problem.ts';
import { Refusal } from '../../shared/refusal.ts';
import { describeError, log } from '../log.ts';

/** Only a refusal's own words reach the client. Any other error goes to the log. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  log('error', 'a request failed', { cause: describeError(error) });
  return new Refusal('internal', "The edge failed. The cause is in the edge's log.");
}

export function statusOf(refusal: Refusal): number {
  return problemOf(refusal).status;
}

/** `session` is what the operator can look the refusal up by. */
export function problemResponse(error: unknown, session?: string): Response {
  const { body, ...init } = problemOf(asRefusal(error), session);
  return new Response(body, init);
}
