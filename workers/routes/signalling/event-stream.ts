// Carries a session's events to its client: as server-sent events, or on a WebSocket.
import type { Context } from 'hono';
import type { SessionAddress } from '../../auth/session-handle.ts';
import type { Edge } from '../../env.ts';
import { Subscription } from '../../objects/subscription.ts';
import { ClientSocket, HEARTBEAT_MS, wantsWebSocket } from './client-socket.ts';
import { type EventName, EventTeller, topicsFor, type WhepEvent } from './whep-events.ts';

/** A reader that is this many writes behind is dropped. When it comes back, it is told how things stand. */
const MAX_UNREAD_EVENTS = 64;

interface Outlet {
  readonly response: Response;
  send(event: WhepEvent): void;
  close(): void;
}

/** Throws if the session has ended, or its relay cannot say. */
export async function streamEvents(c: Context<Edge>, session: SessionAddress, names: EventName[]): Promise<Response> {
  const teller = new EventTeller(names, c.req.header('Last-Event-ID') !== undefined);
  const subscription = new Subscription(c.env, session, topicsFor(names), {
    onNews(news) {
      for (const event of teller.eventsOf(news)) outlet.send(event);
    },
    onOver: () => outlet.close(),
  });
  // The subscription's first message comes in a later turn than this.
  await subscription.open();
  const outlet = (wantsWebSocket(c) ? socketOutlet : serverSentOutlet)(() => subscription.close());
  return outlet.response;
}

function socketOutlet(onClosed: () => void): Outlet {
  return new ClientSocket({ heartbeat: { event: 'heartbeat', data: {} }, onMessage() {}, onClosed });
}

function serverSentOutlet(onClosed: () => void): Outlet {
  const { readable, writable } = new IdentityTransformStream();
  const writer = writable.getWriter();
  let unread = 0;
  const close = (): void => {
    clearInterval(heartbeat);
    writer.close().catch(() => {});
    onClosed();
  };
  const write = (text: string): void => {
    if (++unread > MAX_UNREAD_EVENTS) close();
    // A write fails once the reader has gone, which is how this usually ends.
    else writer.write(new TextEncoder().encode(text)).then(() => unread--, close);
  };
  const heartbeat = setInterval(() => write(':\n\n'), HEARTBEAT_MS);
  // The id makes a reader say that it resumes. Its wait varies, since a deployment cuts off all readers together.
  write(`id: 0\nretry: ${Math.round(1_000 + 4_000 * Math.random())}\n\n`);
  return {
    response: new Response(readable, { headers: { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' } }),
    send: ({ event, data }) => write(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`),
    close,
  };
}
