// OvenMediaEngine's SignedPolicy: limits written into a URL, and an HMAC of that URL.
import { base64url } from 'jose';
import { z } from 'zod';
import { isInRanges, rangeSchema } from '../../shared/addresses.ts';
import type { SignedPolicySettings } from '../../shared/config/app.ts';
import { describeIssues } from '../../shared/describe-issues.ts';
import { Refusal } from '../../shared/refusal.ts';
import { originWithPort } from '../http/request.ts';
import type { Attempt, Proof } from './attempt.ts';
import { hmac, matchesSecret } from './secrets.ts';

/** The last moment that a `Date` can stand for. */
const epochMs = z.number().min(0).max(8.64e15);

const policySchema = z.object({
  url_expire: epochMs,
  url_activate: epochMs.default(0),
  stream_expire: epochMs.default(0),
  allow_ip: rangeSchema.optional(),
  real_ip: rangeSchema.optional(),
  can_send: z.boolean().optional(),
});

export async function verifySignedPolicy(
  settings: SignedPolicySettings,
  { action, url, written, urlAction, client }: Attempt,
): Promise<Proof> {
  const { secret, policyParameter, signatureParameter } = settings;
  const signature = url.searchParams.get(signatureParameter)?.replace(/=+$/, '');
  const text = written ?? originWithPort(url) + url.pathname + url.search;
  // One parameter and its separator, which in a stream id may be a comma.
  const pair = `${signatureParameter}=[\\w=%-]*`;
  const signed = text.replace(new RegExp(`[&,]${pair}(?=$|[&,])|(?<=\\?)${pair}&`), '');
  if (!(await matchesSecret(signature, await signLikeOme(secret, signed)))) {
    // Neither a stream id nor a stream key is repeated, since it may hold a secret anywhere.
    const whole = written ? `"${url.protocol}//" and all that names the stream` : `"${startOf(url)}?" and the query`;
    const cure = `It must be of ${whole} without "${signatureParameter}"`;
    throw invalid(`Its signature is ${signature ? 'wrong' : 'missing'}. ${cure}`);
  }

  if (urlAction !== action) {
    const detail = `The signed URL is to ${urlAction}. One to publish has direction=send, and one to play does not.`;
    throw new Refusal('forbidden', detail, 'wrong-scope');
  }

  const policy = readPolicy(url.searchParams.get(policyParameter) ?? '');
  const endsAtMs = policy.stream_expire || undefined;
  const expiredAtMs = Math.min(policy.url_expire, endsAtMs ?? policy.url_expire);
  if (Date.now() > expiredAtMs) throw outOfTime(`expired at ${new Date(expiredAtMs).toISOString()}`);
  if (Date.now() < policy.url_activate) throw outOfTime(`starts at ${new Date(policy.url_activate).toISOString()}`);
  for (const [range, address] of [
    [policy.allow_ip, client.peerAddress],
    [policy.real_ip, client.address],
  ] as const) {
    if (range === undefined || isInRanges(address, [range])) continue;
    throw new Refusal('forbidden', `The signed policy is for ${range}, not ${address}.`, 'address-denied');
  }
  return { endsAtMs, canSend: policy.can_send, isBound: (policy.allow_ip ?? policy.real_ip) !== undefined };
}

export async function signLikeOme(secret: string, text: string): Promise<string> {
  return base64url.encode(await hmac('SHA-1', secret, text));
}

function startOf(url: URL): string {
  return (originWithPort(url) + url.pathname).slice(0, 400);
}

function readPolicy(encoded: string): z.infer<typeof policySchema> {
  let json: unknown;
  try {
    json = JSON.parse(new TextDecoder().decode(base64url.decode(encoded.replace(/=+$/, ''))));
  } catch {
    throw invalid('It is not JSON in base64url');
  }
  const { data, error } = policySchema.safeParse(json);
  if (error) throw invalid(describeIssues(error));
  return data;
}

function invalid(why: string): Refusal {
  return new Refusal('unauthorized', `The signed policy is not valid. ${why}.`, 'policy-invalid');
}

function outOfTime(when: string): Refusal {
  return new Refusal('unauthorized', `The signed policy ${when}.`, 'policy-expired');
}
