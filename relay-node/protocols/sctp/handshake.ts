import { randomBytes, randomInt } from 'node:crypto';
import { EMPTY, ownCopy } from '../bytes.ts';
import { type Chunk, type Init, type Terms, TSN_RANGE } from './chunks.ts';
import { RECEIVE_WINDOW_BYTES } from './receiver.ts';

/** As RFC 8831 §6.2 asks. A stream costs nothing until it is used. */
const STREAMS = 65_535;
const COOKIE_BYTES = 16;
const RETRY_MS = 500;
const MAX_TRIES = 20;

export interface Addressed {
  /** For the packet's header. */
  readonly tag: number;
  readonly chunk: Chunk;
}

/**
 * The four-way handshake (RFC 9260 §5), begun by either end or by both. DTLS has vouched for the peer and there is only
 * one, so its terms are kept here and not in the cookie. Ours never change, which makes two INITs that cross harmless.
 */
export class Handshake {
  readonly own: Terms;
  readonly #cookie = randomBytes(COOKIE_BYTES);
  #peer: Terms | undefined;
  #reply: Addressed | undefined;
  #asking: { what: Addressed; dueMs: number; tries: number } | undefined;
  #isDone = false;

  constructor(firstTsn = randomInt(TSN_RANGE)) {
    const tag = randomInt(1, 2 ** 32);
    this.own = { tag, firstTsn, windowBytes: RECEIVE_WINDOW_BYTES, inboundStreams: STREAMS, canForward: true };
  }

  /** The peer's terms, once it is done. */
  get agreed(): Terms | undefined {
    return this.#isDone ? this.#peer : undefined;
  }

  get hasFailed(): boolean {
    return (this.#asking?.tries ?? 0) > MAX_TRIES;
  }

  get deadlineMs(): number {
    return this.#asking?.dueMs ?? Number.POSITIVE_INFINITY;
  }

  begin(): void {
    this.#ask({ tag: 0, chunk: { type: 'init', ...this.own } });
  }

  /** An INIT after the end would restart the association, for which WebRTC makes a new DTLS connection. */
  receiveInit({ type, cookie, ...peer }: Init): void {
    if (this.#isDone) return;
    if (type === 'init') {
      this.#peer = peer;
      this.#reply = { tag: peer.tag, chunk: { type: 'init-ack', ...this.own, cookie: this.#cookie } };
    } else if (cookie && this.#asking?.what.chunk.type === 'init') {
      this.#peer = peer;
      this.#ask({ tag: peer.tag, chunk: { type: 'cookie-echo', value: ownCopy(cookie) } });
    }
  }

  receiveCookie(cookie: Buffer): void {
    if (!this.#peer || !cookie.equals(this.#cookie)) return;
    this.#reply = { tag: this.#peer.tag, chunk: { type: 'cookie-ack', value: EMPTY } };
    this.#finish();
  }

  receiveCookieAck(): void {
    if (this.#asking?.what.chunk.type === 'cookie-echo') this.#finish();
  }

  /** What is to be sent now, in a packet of its own. */
  take(nowMs: number): Addressed | undefined {
    const [reply, asking] = [this.#reply, this.#asking];
    this.#reply = undefined;
    if (reply || !asking || nowMs < asking.dueMs) return reply;
    asking.dueMs = nowMs + RETRY_MS;
    asking.tries++;
    return asking.what;
  }

  #ask(what: Addressed): void {
    this.#asking = { what, dueMs: 0, tries: 0 };
  }

  #finish(): void {
    this.#isDone = true;
    this.#asking = undefined;
  }
}
