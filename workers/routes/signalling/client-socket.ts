import type { Context } from 'hono';
import { hangUp } from '../../objects/subscribers.ts';

/** Keeps proxies from closing a connection, and shows when its client has gone. */
export const HEARTBEAT_MS = 20_000;

export interface ClientSocketOptions {
  readonly heartbeat: object;
  onMessage(data: unknown): void;
  /** Called once, whoever closed it. `isDeliberate` unless the connection just broke. */
  onClosed(isDeliberate: boolean): void;
}

export function wantsWebSocket(c: Context): boolean {
  return c.req.method === 'GET' && c.req.header('Upgrade')?.toLowerCase() === 'websocket';
}

/** A WebSocket to a client, which is sent JSON. */
export class ClientSocket {
  /** The one that agrees to the upgrade. */
  readonly response: Response;
  readonly #socket: WebSocket;
  readonly #heartbeat: ReturnType<typeof setInterval>;
  #onClosed: ClientSocketOptions['onClosed'] | undefined;

  constructor({ heartbeat, onMessage, onClosed }: ClientSocketOptions) {
    const { 0: client, 1: server } = new WebSocketPair();
    this.response = new Response(null, { status: 101, webSocket: client });
    this.#socket = server;
    this.#onClosed = onClosed;
    this.#heartbeat = setInterval(() => this.send(heartbeat), HEARTBEAT_MS);
    server.addEventListener('message', ({ data }) => this.#onClosed && onMessage(data));
    // 1006 stands for no close frame at all (RFC 6455 §7.4.1).
    server.addEventListener('close', ({ code }) => this.close(code !== 1006));
    server.addEventListener('error', () => this.close(false));
    server.accept();
  }

  send(message: object): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  close(isDeliberate = true): void {
    const onClosed = this.#onClosed;
    if (!onClosed) return;
    this.#onClosed = undefined;
    clearInterval(this.#heartbeat);
    hangUp(this.#socket, 1000);
    onClosed(isDeliberate);
  }
}
