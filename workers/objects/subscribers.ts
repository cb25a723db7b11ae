import { asFailure, type Outcome, Refusal } from '../../shared/refusal.ts';
import type { Bulletin } from '../../shared/session-news.ts';

/** Cloudflare gives an object 32,768 sockets, and the link must always find one. */
const MAX_SUBSCRIBERS = 20_000;
/** For one session. A new one takes the place of the oldest, whose client may have gone without a word. */
const MAX_SUBSCRIBERS_PER_SESSION = 4;
/** The close code for one that has lost its place, and must not come back. */
export const CLOSE_DISPLACED = 4002;

const TAG = 'subscriber';
const tagOf = (sessionId: string): string => `session ${sessionId}`;

/**
 * The Workers that hold a client's connection and want its session's news, each on a WebSocket of its own. None of
 * them is in memory, so the relay's object hibernates as it would without them.
 */
export class Subscribers {
  readonly #ctx: DurableObjectState;
  /** No more than there are. They are counted again once these are taken, since that means listing every socket. */
  #freePlaces = 0;

  constructor(ctx: DurableObjectState) {
    this.#ctx = ctx;
  }

  has(socket: WebSocket): boolean {
    return this.#ctx.getTags(socket).includes(TAG);
  }

  /** The socket is there before the relay is asked, so that no news can come too early. */
  async accept(sessionId: string, askRelay: () => Promise<Outcome<unknown>>): Promise<Response> {
    if (this.#freePlaces <= 0) this.#freePlaces = MAX_SUBSCRIBERS - this.#ctx.getWebSockets(TAG).length;
    if (this.#freePlaces-- <= 0) {
      const detail = `The relay has its limit of ${MAX_SUBSCRIBERS} readers of events. Try later.`;
      return Response.json(asFailure(new Refusal('no-capacity', detail)));
    }
    const { 0: client, 1: server } = new WebSocketPair();
    this.#ctx.acceptWebSocket(server, [TAG, tagOf(sessionId)]);
    server.serializeAttachment(Date.now());
    const outcome = await askRelay();
    if (!outcome.ok) {
      hangUp(server, 1000);
      return Response.json(outcome);
    }
    const newestFirst = this.#of(sessionId).sort((a, b) => b.deserializeAttachment() - a.deserializeAttachment());
    for (const socket of newestFirst.slice(MAX_SUBSCRIBERS_PER_SESSION)) hangUp(socket, CLOSE_DISPLACED);
    return new Response(null, { status: 101, webSocket: client });
  }

  /** Returns the sessions that go on, and no longer have a subscriber. */
  deliver({ sessionIds, news }: Bulletin): string[] {
    const text = JSON.stringify(news);
    return sessionIds.filter((sessionId) => {
      const sockets = this.#of(sessionId);
      for (const socket of sockets) socket.send(text);
      return sockets.length === 0 && !news.ended;
    });
  }

  /** For a new link, before which news may have been lost. They subscribe again. */
  dropAll(): void {
    for (const socket of this.#ctx.getWebSockets(TAG)) hangUp(socket, 1012);
  }

  #of(sessionId: string): WebSocket[] {
    return this.#ctx.getWebSockets(tagOf(sessionId)).filter(({ readyState }) => readyState === WebSocket.OPEN);
  }
}

export function hangUp(socket: WebSocket, code: number): void {
  if (socket.readyState !== WebSocket.CLOSED) socket.close(code);
}
