import {
  createLocalJWKSet,
  createRemoteJWKSet,
  customFetch,
  errors,
  type JSONWebKeySet,
  type JWTPayload,
  type JWTVerifyGetKey,
  jwtVerify,
} from 'jose';
import { z } from 'zod';
import type { JwtSettings } from '../../shared/config/app.ts';
import { describeIssues } from '../../shared/describe-issues.ts';
import { type Action, actionSchema, MAX_SUBJECT_LENGTH } from '../../shared/grant.ts';
import { Refusal } from '../../shared/refusal.ts';
import { pathPatternSchema } from '../../shared/stream-path.ts';
import { ExpiringMap } from '../expiring-map.ts';
import { CallFailure, callOut } from '../http/call-out.ts';
import { type Proof, requireScope } from './attempt.ts';

const MAX_JWT_LENGTH = 8192;
const CLOCK_TOLERANCE_SECONDS = 5;
const JWKS_TIMEOUT_MS = 3_000;
/** A key that has been taken out of the set works for this long at most. */
const JWKS_MAX_AGE_MS = 5 * 60_000;
/** A key id that is not in the set makes the edge fetch it again, but no more often than this. */
const JWKS_COOLDOWN_MS = 5_000;

const UNUSABLE = 'is not a set of usable public keys';

const claimsSchema = z.object({
  action: z.union([actionSchema, z.array(actionSchema).min(1).max(2)], 'must be "publish", "play" or a list of them'),
  path: pathPatternSchema,
  /** An issuer may have had a claim of this name already, so any other value is a no and not an error. */
  canSend: z.boolean().catch(false),
});

const keySets = new ExpiringMap<JWTVerifyGetKey>(1_000);
/** jose pauses only after a fetch that worked, and a server that is in trouble must not be asked at every attempt. */
const outages = new ExpiringMap<string>(1_000);

export async function verifyJwt(
  settings: JwtSettings,
  token: string,
  action: Action,
  paths: readonly string[],
): Promise<Proof> {
  const payload = await readPayload(settings, token);
  const { data: claims, error } = claimsSchema.safeParse(payload);
  if (error) throw invalid(`its claims are wrong (${describeIssues(error)})`);
  requireScope([claims.action].flat(), claims.path, action, paths);
  const subject = typeof payload.sub === 'string' ? payload.sub.slice(0, MAX_SUBJECT_LENGTH) : undefined;
  return { subject, expiresAtMs: 1000 * ((payload.exp ?? 0) + CLOCK_TOLERANCE_SECONDS), canSend: claims.canSend };
}

async function readPayload({ secret, jwksUrl, issuer, audience }: JwtSettings, token: string): Promise<JWTPayload> {
  if (token.length > MAX_JWT_LENGTH) throw invalid(`it is over ${MAX_JWT_LENGTH} characters`);
  const key: JWTVerifyGetKey = jwksUrl ? keySetAt(jwksUrl) : () => new TextEncoder().encode(secret);
  const algorithms = jwksUrl ? undefined : ['HS256', 'HS384', 'HS512'];
  const options = { algorithms, issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };
  try {
    return (await jwtVerify(token, key, options)).payload;
  } catch (error) {
    if (error instanceof errors.JWTExpired) {
      throw new Refusal('unauthorized', 'The JWT has expired. Get a new one.', 'token-expired');
    }
    if (error instanceof CallFailure) throw unavailable(error.message);
    // Anything else is about the set or its keys, which a client cannot influence.
    const aboutToken = error instanceof errors.JOSEError && !/^ERR_(JOSE_GENERIC|JWKS?_INVALID)$/.test(error.code);
    throw aboutToken ? invalid(error.message.slice(0, 200)) : unavailable(UNUSABLE);
  }
}

/** jose refuses HMAC algorithms for a key set, so a public key cannot be passed off as a secret. */
function keySetAt(url: string): JWTVerifyGetKey {
  const create = (): JWTVerifyGetKey =>
    createRemoteJWKSet(new URL(url), {
      cacheMaxAge: JWKS_MAX_AGE_MS,
      cooldownDuration: JWKS_COOLDOWN_MS,
      [customFetch]: () => fetchKeySet(url),
    });
  return keySets.get(url) ?? keySets.set(url, create(), Number.POSITIVE_INFINITY);
}

async function fetchKeySet(url: string): Promise<Response> {
  const outage = outages.get(url);
  if (outage) throw new CallFailure(outage);
  try {
    const keySet: JSONWebKeySet = JSON.parse(await callOut(url, { timeoutMs: JWKS_TIMEOUT_MS }));
    createLocalJWKSet(keySet);
    return Response.json(keySet);
  } catch (error) {
    const how = error instanceof CallFailure ? error.message : UNUSABLE;
    throw new CallFailure(outages.set(url, how, Date.now() + JWKS_COOLDOWN_MS));
  }
}

function invalid(why: string): Refusal {
  return new Refusal('unauthorized', `The JWT is not valid: ${why}.`, 'jwt-invalid');
}

function unavailable(why: string): Refusal {
  return new Refusal('access-check-failed', `The JWT cannot be checked: the app's JWKS ${why}.`, 'jwks-failed');
}
