// The long-term credential mechanism (RFC 8489 §9.2), with logins and nonces that need no memory.
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { ATTRIBUTE, type ReceivedStun } from '../stun/message.ts';
import { type Attributes, TURN_ATTRIBUTE, type Verdict } from './message.ts';

/** After this, a login is good only while its session lasts. */
export const LOGIN_LIFETIME_MS = 60_000;
/** A nonce is good for the period that it was given in, and the next. */
export const NONCE_PERIOD_MS = 30 * 60_000;
const REALM = 'millrace';

export interface Login {
  readonly username: string;
  readonly sessionId: string;
  readonly expiresAtMs: number;
  /** Signs the messages in both directions. */
  readonly key: Buffer;
}

/** Its secret lasts as long as the process, as do the sessions that the logins are for. */
export class Logins {
  readonly #secret = randomBytes(32);

  issue(sessionId: string, nowMs: number): { username: string; credential: string } {
    const username = `${Math.ceil((nowMs + LOGIN_LIFETIME_MS) / 1000)}:${sessionId}`;
    return { username, credential: this.#passwordOf(username) };
  }

  /** The login that signed a request, even one that has expired, or else the refusal. A nonce is for one `client`. */
  verify(request: ReceivedStun, client: string, nowMs: number): Login | Verdict {
    if (!request.isSigned) return this.challenge(401, client, nowMs);
    const [username, nonce, realm] = [ATTRIBUTE.username, TURN_ATTRIBUTE.nonce, TURN_ATTRIBUTE.realm].map((type) =>
      request.attributes.get(type)?.toString(),
    );
    if (username === undefined || nonce === undefined || realm === undefined) return { error: 400 };
    const key = longTermKey(username, REALM, this.#passwordOf(username));
    if (!request.isSignedWith(key)) return this.challenge(401, client, nowMs);
    const isFresh = [nowMs, nowMs - NONCE_PERIOD_MS].some((atMs) => nonce === this.#nonceOf(client, atMs));
    if (!isFresh) return this.challenge(438, client, nowMs);
    const colon = username.indexOf(':');
    return {
      username,
      sessionId: username.slice(colon + 1),
      expiresAtMs: 1000 * Number(username.slice(0, colon)),
      key,
    };
  }

  challenge(error: 401 | 438, client: string, nowMs: number): Verdict {
    const attributes: Attributes = [
      [TURN_ATTRIBUTE.realm, Buffer.from(REALM)],
      [TURN_ATTRIBUTE.nonce, Buffer.from(this.#nonceOf(client, nowMs))],
    ];
    return { error, attributes };
  }

  #passwordOf(username: string): string {
    return this.#digest(`login ${username}`).slice(0, 32);
  }

  #nonceOf(client: string, atMs: number): string {
    return this.#digest(`nonce ${Math.floor(atMs / NONCE_PERIOD_MS)} ${client}`).slice(0, 16);
  }

  #digest(text: string): string {
    return createHmac('sha256', this.#secret).update(text).digest('hex');
  }
}

export function longTermKey(username: string, realm: string, password: string): Buffer {
  return createHash('md5').update(`${username}:${realm}:${password}`).digest();
}
