// A Worker's end of a session's news.
import type { Params } from '../../shared/link.ts';
import { type Failed, Refusal, unwrap } from '../../shared/refusal.ts';
import { type SessionNews, type Topic, UNSEEN_END } from '../../shared/session-news.ts';
import type { SessionAddress } from '../auth/session-handle.ts';
import type { Env } from '../env.ts';
import { CLOSE_DISPLACED, hangUp } from './subscribers.ts';

/** In the Worker's request to the relay's object: the parameters of `webrtc.subscribe`, as JSON. */
export const SUBSCRIPTION_HEADER = 'Millrace-Subscription';

/** Each wait is a random share of this, which doubles. A relay's 2,000 subscribers then come back at 500 a second. */
const RETRY_MS = { first: 4_000, longest: 60_000 } as const;
/** In the life of one client's connection, since a Worker may make only so many calls for one request. */
const MAX_RESUBSCRIPTIONS = 200;

export interface NewsListener {
  /** After a break, it is told everything again. */
  onNews(news: SessionNews): void;
  /** There will be no more: the session has ended, or this subscription has. */
  onOver(): void;
}

/** It outlasts a break in the relay's link, as the session's media does. */
export class Subscription {
  readonly #connect: () => Promise<WebSocket>;
  readonly #listener: NewsListener;
  readonly #closed = new AbortController();
  #socket: WebSocket | undefined;
  #triesLeft = MAX_RESUBSCRIPTIONS;

  constructor(env: Env, session: SessionAddress, topics: Topic[], listener: NewsListener) {
    this.#connect = () => connect(env, session.relayId, { sessionId: session.sessionId, topics });
    this.#listener = listener;
  }

  /** Throws the relay's refusal, or a `relay-unreachable` one. */
  async open(): Promise<void> {
    const socket = await this.#connect();
    this.#socket = socket;
    const onBreak = (code?: number): void => {
      if (socket !== this.#socket) return;
      this.#socket = undefined;
      if (code === CLOSE_DISPLACED) this.#finish();
      else void this.keepTrying(RETRY_MS.first);
    };
    socket.addEventListener('message', ({ data }) => this.#take(JSON.parse(data as string)));
    socket.addEventListener('close', ({ code }) => onBreak(code));
    socket.addEventListener('error', () => onBreak());
    socket.accept();
    if (this.#closed.signal.aborted) this.close();
  }

  /** As `open`, for a client that is not to be refused if that fails. It first waits for up to `withinMs`. */
  async keepTrying(withinMs = 0): Promise<void> {
    const { signal } = this.#closed;
    for (let mostMs = withinMs; this.#triesLeft-- > 0 && !signal.aborted; mostMs = nextWait(mostMs)) {
      try {
        await scheduler.wait(mostMs * Math.random(), { signal });
        return await this.open();
      } catch (error) {
        if (error instanceof Refusal && error.code === 'not-found') this.#take({ ended: UNSEEN_END });
      }
    }
    this.#finish();
  }

  close(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#closed.abort();
    if (socket) hangUp(socket, 1000);
  }

  #take(news: SessionNews): void {
    if (!this.#closed.signal.aborted) this.#listener.onNews(news);
    if (news.ended) this.#finish();
  }

  #finish(): void {
    if (this.#closed.signal.aborted) return;
    this.close();
    this.#listener.onOver();
  }
}

function nextWait(lastMs: number): number {
  return Math.min(Math.max(2 * lastMs, RETRY_MS.first), RETRY_MS.longest);
}

async function connect(env: Env, relayId: string, params: Params<'webrtc.subscribe'>): Promise<WebSocket> {
  const headers = { Upgrade: 'websocket', [SUBSCRIPTION_HEADER]: JSON.stringify(params) };
  const response = await env.RELAYS.getByName(relayId).fetch(`http://relay/${relayId}`, { headers });
  return response.webSocket ?? unwrap<never>(await response.json<Failed>());
}
