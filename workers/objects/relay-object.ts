import { DurableObject } from 'cloudflare:workers';
import { describeIssues } from '../../shared/describe-issues.ts';
import {
  CLOSE_REPLACED,
  decodeMessage,
  type EdgeMessage,
  LINK_SILENCE_MS,
  type Method,
  methods,
  PING,
  PONG,
  relayMessageSchema,
} from '../../shared/link.ts';
import type { Outcome } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { fleetOf } from './relays.ts';

/** Under the 8 s after which OBS gives up. */
const REQUEST_TIMEOUT_MS = 5_000;
/** Requests that await a reply. Later ones are refused. */
const MAX_PENDING = 2_000;
/** A relay that stays away this long leaves the fleet. */
const FORGET_AFTER_MS = 24 * 3600 * 1000;

interface Attachment {
  readonly linkedAtMs: number;
}

/** Holds one relay's WebSocket, and matches its replies to requests. Between them it hibernates. */
export class RelayObject extends DurableObject<Env> {
  readonly #pending = new Map<string, { socket: WebSocket; finish(outcome: Outcome<unknown>): void }>();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  /** Takes the upgrade of a relay that the Worker has authenticated. The relay's id ends the URL. */
  override async fetch(request: Request): Promise<Response> {
    for (const stale of this.ctx.getWebSockets()) this.#drop(stale, CLOSE_REPLACED);
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment({ linkedAtMs: Date.now() } satisfies Attachment);
    this.ctx.storage.kv.put('relayId', new URL(request.url).pathname.split('/').at(-1));
    this.ctx.storage.kv.delete('lostAtMs');
    return new Response(null, { status: 101, webSocket: client });
  }

  /** How long the relay has been without a link, or null if it has one. */
  async unlinkedForMs(): Promise<number | null> {
    if (this.#socket()) return null;
    // An object that has forgotten its relay must not start remembering it again.
    if (!this.#relayId()) return FORGET_AFTER_MS;
    const lostAtMs = this.ctx.storage.kv.get<number>('lostAtMs');
    if (lostAtMs !== undefined) return Date.now() - lostAtMs;
    this.ctx.storage.kv.put('lostAtMs', Date.now());
    await this.ctx.storage.setAlarm(Date.now() + FORGET_AFTER_MS);
    return 0;
  }

  async request(method: Method, params: unknown, timeoutMs = REQUEST_TIMEOUT_MS): Promise<Outcome<unknown>> {
    const socket = this.#socket();
    if (!socket) {
      await this.unlinkedForMs();
      return this.#unreachable('is not connected to the edge');
    }
    if (this.#pending.size >= MAX_PENDING) return this.#unreachable('has too many requests waiting');

    const id = crypto.randomUUID();
    const { promise, resolve: finish } = Promise.withResolvers<Outcome<unknown>>();
    socket.send(JSON.stringify({ type: 'request', id, method, params } satisfies EdgeMessage));
    const timer = setTimeout(() => finish(this.#unreachable('did not answer in time')), timeoutMs);
    this.#pending.set(id, { socket, finish });
    const outcome = await promise;
    clearTimeout(timer);
    this.#pending.delete(id);

    if (!outcome.ok) return outcome;
    const result = methods[method].result.safeParse(outcome.value);
    if (result.success) return { ok: true, value: result.data };
    return this.#unreachable(`gave a malformed answer (${describeIssues(result.error)})`);
  }

  override async webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    const decoded = decodeMessage(relayMessageSchema, data);
    if ('error' in decoded) {
      socket.send(JSON.stringify({ type: 'error', detail: decoded.error } satisfies EdgeMessage));
    } else if (decoded.message.type === 'reply') {
      this.#pending.get(decoded.message.id)?.finish(decoded.message.outcome);
    } else {
      await this.#reconcile(decoded.message.publishing);
    }
  }

  override async webSocketClose(socket: WebSocket): Promise<void> {
    this.#drop(socket, 1000);
    await this.unlinkedForMs();
  }

  override webSocketError(socket: WebSocket): Promise<void> {
    return this.webSocketClose(socket);
  }

  override async alarm(): Promise<void> {
    const relayId = this.#relayId();
    const unlinkedForMs = await this.unlinkedForMs();
    if (!relayId || unlinkedForMs === null || unlinkedForMs < FORGET_AFTER_MS) return;
    // Nothing may link between leaving the fleet and forgetting.
    await this.ctx.blockConcurrencyWhile(async () => {
      await fleetOf(this.env).leave(relayId);
      await this.ctx.storage.deleteAll();
    });
  }

  /** The relay is the truth about its publishers, except for a name that went elsewhere while it was away. */
  async #reconcile(paths: readonly string[]): Promise<void> {
    const relayId = this.#relayId() ?? '';
    await Promise.all(
      paths.map(async (path) => {
        if (!(await this.env.STREAMS.getByName(path).adopt(path, relayId)))
          await this.request('stream.yield', { path });
      }),
    );
  }

  /** A socket whose relay has stopped pinging is open in name only. */
  #socket(): WebSocket | undefined {
    return this.ctx.getWebSockets().find((socket) => {
      if (socket.readyState !== WebSocket.OPEN) return false;
      const { linkedAtMs }: Attachment = socket.deserializeAttachment();
      return (
        Date.now() - (this.ctx.getWebSocketAutoResponseTimestamp(socket)?.getTime() ?? linkedAtMs) < LINK_SILENCE_MS
      );
    });
  }

  #drop(socket: WebSocket, code: number): void {
    for (const request of this.#pending.values()) {
      if (request.socket === socket) request.finish(this.#unreachable('lost its link to the edge'));
    }
    if (socket.readyState !== WebSocket.CLOSED) socket.close(code);
  }

  #relayId(): string | undefined {
    return this.ctx.storage.kv.get<string>('relayId');
  }

  #unreachable(how: string): Outcome<never> {
    return { ok: false, code: 'relay-unreachable', detail: `The relay ${how}. Try again shortly.` };
  }
}
