// A player asks for hundreds of parts, and can add no credential to their URLs. So it is admitted once, and the URLs carry
// a ticket for that one stream. It is sealed, since the path that an admission webhook gave may be a secret.
import { EncryptJWT, errors, jwtDecrypt } from 'jose';
import type { Grant } from '../../shared/grant.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { judge } from '../control/converge.ts';
import type { Env } from '../env.ts';
import type { Client } from '../http/client.ts';
import type { Admission } from './admit.ts';
import { hmac } from './secrets.ts';
import { revokedAmong } from './tokens.ts';

/** The name that playing a recording has among an app's protocols. */
export const DVR_PROTOCOL = 'dvr';
const TICKET_LIFETIME_MS = 24 * 3600 * 1000;

export interface Ticket {
  readonly path: string;
  readonly grant: Grant;
  /** It holds only for the address in its grant. */
  readonly isBound?: boolean;
}

export function ticketFor({ path, grant, maxUses, isBound }: Admission): Ticket {
  if (maxUses === undefined) return { path, grant, isBound };
  const detail = 'The token has a limit of sessions, and viewers of a recording cannot be counted.';
  throw new Refusal('forbidden', `${detail} Use a token without maxUses.`, 'wrong-scope');
}

export async function sealTicket(env: Env, { path, grant, isBound }: Ticket): Promise<string> {
  const endsAtMs = Math.min(
    Date.now() + TICKET_LIFETIME_MS,
    grant.endsAt ? Date.parse(grant.endsAt) : Number.POSITIVE_INFINITY,
  );
  const ticket = new EncryptJWT({ path, grant, isBound }).setProtectedHeader({ alg: 'dir', enc: 'A256GCM' });
  return ticket.setExpirationTime(new Date(endsAtMs)).encrypt(await keyOf(env));
}

export async function openTicket(env: Env, sealed: string): Promise<Ticket> {
  try {
    const options = { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: ['A256GCM'] };
    return (await jwtDecrypt<Ticket>(sealed, await keyOf(env), options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JOSEError)) throw error;
    const fault = error instanceof errors.JWTExpired ? 'has expired' : "is not one of this server's";
    throw new Refusal('unauthorized', `The ticket in the URL ${fault}. Start again from index.m3u8.`);
  }
}

/** A ticket ends when a live session would: with its token, or when the rules of its app turn against it. */
export async function requireStanding(
  env: Env,
  config: LiveConfig,
  { path, grant, isBound }: Ticket,
  { address }: Client,
): Promise<void> {
  if (isBound && address !== grant.address) {
    throw new Refusal(
      'forbidden',
      'This playback began at another address. Start again from index.m3u8.',
      'address-denied',
    );
  }
  const revoked = await revokedAmong(env, grant.method === 'token' && grant.subject ? [grant.subject] : []);
  const objection = judge(config, revoked, {
    path,
    action: 'play',
    protocol: DVR_PROTOCOL,
    grant: { ...grant, address },
  });
  if (objection)
    throw new Refusal(
      'forbidden',
      `This playback has been ended (${objection.code}). Start again from index.m3u8.`,
      objection.code,
    );
}

function keyOf(env: Env): Promise<Uint8Array> {
  return hmac('SHA-256', env.SIGNING_KEY, 'ticket');
}
