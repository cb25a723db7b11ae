import { describeIssues } from '../../shared/describe-issues.ts';
import type { Position } from '../../shared/fleet.ts';
import {
  type EdgeMessage,
  LONGEST_REDIAL_MS,
  type Method,
  methods,
  PING,
  PONG,
  RELAY_SILENCE_MS,
} from '../../shared/link.ts';
import type { Outcome } from '../../shared/refusal.ts';
import type { RelayLoad } from '../../shared/reports.ts';

/** Requests that await a reply. Later ones are refused. */
const MAX_PENDING = 2_000;
const RETURN = { mostMs: LONGEST_REDIAL_MS + 500, stepMs: 25 } as const;
/** The object has other sockets too. */
const TAG = 'link';
const TOO_OLD_FOR_PLAYLISTS = {
  ok: false,
  code: 'conflict',
  detail: 'The relay of this stream is too old for playlists. Upgrade it, or name no playlist.',
} as const;

/** In the Worker's request to the object: a `Caller`, as JSON. */
export const CALLER_HEADER = 'Millrace-Caller';

/** What the Worker knows of a relay that has dialled. */
export interface Caller {
  readonly run: string | null;
  readonly version: number;
  readonly hasCredential: boolean;
  readonly address: string;
  readonly region?: string;
  readonly position?: Position;
}

/** What lasts as long as a link does. One that was made under an earlier release has only its time. */
export interface LinkState extends Partial<Caller> {
  readonly linkedAtMs: number;
  readonly sendsEvents?: boolean;
  readonly load?: RelayLoad;
  readonly reportIntervalMs?: number;
}

/** One relay's WebSocket, and the requests that await its replies. */
export class RelayLine {
  readonly #ctx: DurableObjectState;
  readonly #wokenAtMs = Date.now();
  #hasSeenLink = false;
  readonly #pending = new Map<string, { socket: WebSocket; finish(outcome: Outcome<unknown>): void }>();

  constructor(ctx: DurableObjectState) {
    this.#ctx = ctx;
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  /** Nothing while there is no link. A socket whose relay has stopped pinging is open in name only. */
  get socket(): WebSocket | undefined {
    return this.#open().find((socket) => Date.now() < this.#diesAtMs(socket));
  }

  get state(): LinkState | undefined {
    return this.socket?.deserializeAttachment();
  }

  /**
   * For a link that has vanished unseen, as all do when the edge is deployed or restarted. Its relay is about to dial
   * again, and is better waited for than counted out.
   */
  async awaitReturn(): Promise<void> {
    const untilMs = this.#wokenAtMs + RETURN.mostMs;
    while (!this.#hasSeenLink && this.#ctx.getWebSockets(TAG).length === 0 && Date.now() < untilMs)
      await scheduler.wait(RETURN.stepMs);
  }

  /** Returns the relay's end. */
  accept(caller: Caller): WebSocket {
    const { 0: client, 1: server } = new WebSocketPair();
    this.#ctx.acceptWebSocket(server, [TAG]);
    server.serializeAttachment({ ...caller, linkedAtMs: Date.now() } satisfies LinkState);
    return client;
  }

  update(socket: WebSocket, change: Partial<LinkState>): void {
    socket.serializeAttachment({ ...socket.deserializeAttachment(), ...change });
  }

  async request(socket: WebSocket, method: Method, params: unknown, timeoutMs: number): Promise<Outcome<unknown>> {
    if (this.#pending.size >= MAX_PENDING) return unreachable('has too many requests waiting');
    const { version = 1 }: LinkState = socket.deserializeAttachment();
    // It would pass over the field, and send tracks that the playlist leaves out.
    if (version < 3 && (params as { playlist?: string } | undefined)?.playlist) return TOO_OLD_FOR_PLAYLISTS;
    const id = crypto.randomUUID();
    const { promise, resolve: finish } = Promise.withResolvers<Outcome<unknown>>();
    send(socket, { type: 'request', id, method, params });
    const timer = setTimeout(() => finish(unreachable('did not answer in time')), timeoutMs);
    this.#pending.set(id, { socket, finish });
    const outcome = await promise;
    clearTimeout(timer);
    this.#pending.delete(id);

    if (!outcome.ok) return outcome;
    const result = methods[method].result.safeParse(outcome.value);
    if (result.success) return { ok: true, value: result.data };
    return unreachable(`gave a malformed answer (${describeIssues(result.error)})`);
  }

  receiveReply(id: string, outcome: Outcome<unknown>): void {
    this.#pending.get(id)?.finish(outcome);
  }

  drop(socket: WebSocket, code: number): void {
    this.#hasSeenLink = true;
    for (const request of this.#pending.values()) {
      if (request.socket === socket) request.finish(unreachable('lost its link to the edge'));
    }
    if (socket.readyState !== WebSocket.CLOSED) socket.close(code);
  }

  /** Returns when the last of them died, or else now. */
  dropAll(code: number): number {
    const diedAtMs = Math.min(Date.now(), ...this.#open().map((socket) => this.#diesAtMs(socket)));
    for (const socket of this.#open()) this.drop(socket, code);
    return diedAtMs;
  }

  #open(): WebSocket[] {
    return this.#ctx.getWebSockets(TAG).filter(({ readyState }) => readyState === WebSocket.OPEN);
  }

  #diesAtMs(socket: WebSocket): number {
    const { linkedAtMs, version = 1 }: LinkState = socket.deserializeAttachment();
    const heardAtMs = this.#ctx.getWebSocketAutoResponseTimestamp(socket)?.getTime() ?? linkedAtMs;
    return heardAtMs + RELAY_SILENCE_MS[version > 1 ? 'later' : 'first'];
  }
}

export function send(socket: WebSocket, message: EdgeMessage): void {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

export function unreachable(how: string): Outcome<never> {
  return { ok: false, code: 'relay-unreachable', detail: `The relay ${how}. Try again shortly.` };
}
