// The last segment of a session's URL. It names the relay, so PATCH and DELETE go straight there, and it is signed, so
// holding it is the only authority that they need. The session's id alone, as in logs and lists, is not enough.
import { Refusal } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { hmacHex, matchesSecret } from './secrets.ts';

export interface SessionAddress {
  readonly relayId: string;
  readonly sessionId: string;
}

const SIGNATURE_LENGTH = 32;

export async function signHandle(env: Env, { relayId, sessionId }: SessionAddress): Promise<string> {
  const signature = await hmacHex(env.SIGNING_KEY, `session ${relayId} ${sessionId}`);
  return `${relayId}.${sessionId}.${signature.slice(0, SIGNATURE_LENGTH)}`;
}

export async function readHandle(env: Env, handle: string): Promise<SessionAddress> {
  const [relayId = '', sessionId = ''] = handle.split('.');
  if (await matchesSecret(handle, await signHandle(env, { relayId, sessionId }))) return { relayId, sessionId };
  throw new Refusal('not-found', 'There is no such session. Use the URL from the Location header of the POST.');
}
