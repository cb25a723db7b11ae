// Basic (RFC 7617), Digest (RFC 7616, and RFC 2069 for cameras that name no qop) and Bearer (RFC 6750).
import { createHash, randomBytes } from 'node:crypto';
import { isFieldText } from './message.ts';
import type { Credentials } from './url.ts';

/** Later ones are ignored. */
const MAX_CHALLENGES = 8;
const CLIENT_NONCE_BYTES = 16;
/** Node's names by the header's, strongest first. */
const HASHES: ReadonlyMap<string, string> = new Map([
  ['sha-256', 'sha256'],
  ['md5', 'md5'],
]);
/** A scheme, or a parameter with its value. */
const CHALLENGE_PART = /([\w-]+)(?: *= *(?:"((?:[^"\\]|\\.)*)"?|([^ ,]*)))?/g;

export interface DigestChallenge {
  readonly scheme: 'digest';
  readonly hash: string;
  /** As the server spelt it, if it did. */
  readonly algorithm: string | undefined;
  readonly realm: string;
  readonly nonce: string;
  readonly opaque: string | undefined;
  readonly qop: 'auth' | undefined;
  readonly stale: boolean;
}

export type Challenge = DigestChallenge | { readonly scheme: 'basic' };

/** What a client has offered a server. */
export type PeerCredential =
  | { readonly scheme: 'basic'; readonly username: string; readonly password: string }
  | { readonly scheme: 'bearer'; readonly token: string };

export interface DigestRequest {
  readonly method: string;
  readonly url: string;
  /** How many requests have used the nonce, with this one. */
  readonly nonceCount: number;
  readonly clientNonce: string;
}

/** The strongest that we can answer, among the values of WWW-Authenticate. */
export function chooseChallenge(headers: readonly string[]): Challenge | undefined {
  const offered: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const [, name = '', quoted, bare] of headers.flatMap((header) => [...header.matchAll(CHALLENGE_PART)])) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value !== undefined) offered.at(-1)?.parameters.set(name.toLowerCase(), value);
    // An unquoted list of qop values also has words that stand alone.
    else if (/^auth(-int)?$/i.test(name)) continue;
    else if (offered.length === MAX_CHALLENGES) break;
    else offered.push({ scheme: name.toLowerCase(), parameters: new Map() });
  }
  const digests = offered.flatMap(({ scheme, parameters }) => (scheme === 'digest' && readDigest(parameters)) || []);
  const [strongest] = [...HASHES.values()].flatMap((hash) => digests.filter((digest) => digest.hash === hash));
  return strongest ?? (offered.some(({ scheme }) => scheme === 'basic') ? { scheme: 'basic' } : undefined);
}

export function digestAuthorization(
  { hash, algorithm, realm, nonce, opaque, qop }: DigestChallenge,
  { username, password }: Credentials,
  { method, url, nonceCount, clientNonce }: DigestRequest,
): string {
  const digest = (...parts: string[]): string => createHash(hash).update(parts.join(':'), 'latin1').digest('hex');
  const nc = nonceCount.toString(16).padStart(8, '0');
  const protection = qop ? [nc, clientNonce, qop] : [];
  const response = digest(digest(username, realm, password), nonce, ...protection, digest(method, url));
  const quoted = Object.entries({ username, realm, nonce, uri: url, response, opaque, cnonce: qop && clientNonce });
  const bare = Object.entries({ algorithm, qop, nc: qop && nc });
  const fields = [
    ...quoted.flatMap(([name, value]) => (value === undefined ? [] : `${name}="${value.replace(/["\\]/g, '\\$&')}"`)),
    ...bare.flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`)),
  ];
  return `Digest ${fields.join(', ')}`;
}

/** Signs a client's requests, once the server has asked for it. */
export class Authenticator {
  readonly #credentials: Credentials;
  #challenge: Challenge | undefined;
  #nonceCount = 0;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** Whether the challenge can be answered. A server that has used Digest is never sent the password itself. */
  adopt(challenge: Challenge): boolean {
    const known = this.#challenge?.scheme === 'digest' ? this.#challenge : undefined;
    if (challenge.scheme === 'basic' ? known : !isFieldText(this.#credentials.username)) return false;
    if (challenge.scheme === 'digest' && challenge.nonce !== known?.nonce) this.#nonceCount = 0;
    this.#challenge = challenge;
    return true;
  }

  authorization(method: string, url: string): string | undefined {
    const challenge = this.#challenge;
    if (!challenge) return undefined;
    const { username, password } = this.#credentials;
    if (challenge.scheme === 'basic')
      return `Basic ${Buffer.from(`${username}:${password}`, 'latin1').toString('base64')}`;
    const clientNonce = randomBytes(CLIENT_NONCE_BYTES).toString('hex');
    return digestAuthorization(challenge, this.#credentials, {
      method,
      url,
      nonceCount: ++this.#nonceCount,
      clientNonce,
    });
  }
}

/** From the value of Authorization. */
export function readCredential(header: string): PeerCredential | undefined {
  const [, scheme = '', token] = /^(basic|bearer) +([!-~]+)$/i.exec(header) ?? [];
  if (token === undefined) return undefined;
  if (scheme.toLowerCase() === 'bearer') return { scheme: 'bearer', token };
  const [username = '', ...password] = Buffer.from(token, 'base64').toString().split(':');
  return { scheme: 'basic', username, password: password.join(':') };
}

function readDigest(parameters: ReadonlyMap<string, string>): DigestChallenge | undefined {
  const algorithm = parameters.get('algorithm') || undefined;
  const hash = HASHES.get(algorithm?.toLowerCase() ?? 'md5');
  const nonce = parameters.get('nonce');
  const qops = parameters.get('qop');
  if (!hash || nonce === undefined || (qops && !qops.toLowerCase().split(/[ ,]/).includes('auth'))) return undefined;
  return {
    scheme: 'digest',
    hash,
    algorithm,
    realm: parameters.get('realm') ?? '',
    nonce,
    opaque: parameters.get('opaque'),
    qop: qops ? 'auth' : undefined,
    stale: parameters.get('stale')?.toLowerCase() === 'true',
  };
}
