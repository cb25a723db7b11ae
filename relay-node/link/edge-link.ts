import type { IncomingMessage } from 'node:http';
import type { Logger } from 'pino';
import { WebSocket } from 'ws';
import {
  CLOSE_REPLACED,
  decodeMessage,
  edgeMessageSchema,
  LINK_PATH,
  LINK_SILENCE_MS,
  MAX_LINK_MESSAGE_BYTES,
  PING,
  PING_INTERVAL_MS,
  PONG,
  type RelayMessage,
  RUN_HEADER,
} from '../../shared/link.ts';
import { type Outcome, settle } from '../../shared/refusal.ts';
import type { DropCounter } from '../net/drop-counter.ts';

import type { EventOutbox } from './event-outbox.ts';

const FIRST_REDIAL_MS = 100;
const LONGEST_REDIAL_MS = 3_000;
const DIAL_TIMEOUT_MS = 10_000;
/** For the last events to be stored, and the link to close. */
const CLOSE_TIMEOUT_MS = 1_500;
/** Replies that the edge has not read. Beyond this the link is dropped and dialled again. */
const MAX_BUFFERED_BYTES = 16 * MAX_LINK_MESSAGE_BYTES;

export interface EdgeLinkOptions {
  /** The edge's HTTP or HTTPS address. */
  readonly edgeUrl: string;
  readonly relayId: string;
  readonly joinToken: string;
  readonly outbox: EventOutbox;
  readonly drops: DropCounter;
  readonly log: Logger;
  /** The paths that have a publisher here. */
  publishing(): string[];
  execute(method: string, params: unknown): unknown;
}

/** Keeps a WebSocket open to the edge and answers its requests. Media does not depend on it. */
export class EdgeLink {
  readonly #options: EdgeLinkOptions;
  readonly #url: URL;
  readonly #opened = Promise.withResolvers<void>();
  #socket: WebSocket | undefined;
  #redialTimer: NodeJS.Timeout | undefined;
  #redialMs = FIRST_REDIAL_MS;
  #lastComplaint: string | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: EdgeLinkOptions) {
    this.#options = options;
    this.#url = new URL(`${LINK_PATH}/${options.relayId}`, options.edgeUrl);
    this.#dial();
  }

  /** Resolves the first time that the edge accepts the link. */
  get opened(): Promise<void> {
    return this.#opened.promise;
  }

  /** Sends events on the present link, whose edge has asked for them. */
  startEvents(): void {
    const socket = this.#socket;
    this.#options.outbox.start((events) =>
      socket?.send(JSON.stringify({ type: 'events', events } satisfies RelayMessage)),
    );
  }

  close(): Promise<void> {
    clearTimeout(this.#redialTimer);
    this.#closing ??= new Promise((resolve) => {
      const socket = this.#socket;
      if (!socket) return resolve();
      const timer = setTimeout(() => socket.terminate(), CLOSE_TIMEOUT_MS);
      socket.once('close', () => resolve(clearTimeout(timer)));
      void this.#options.outbox.drained().then(() => socket.close(1001));
    });
    return this.#closing;
  }

  #dial(): void {
    const socket = new WebSocket(this.#url, {
      headers: { authorization: `Bearer ${this.#options.joinToken}`, [RUN_HEADER]: this.#options.outbox.run },
      handshakeTimeout: DIAL_TIMEOUT_MS,
      maxPayload: MAX_LINK_MESSAGE_BYTES,
      perMessageDeflate: false,
    });
    this.#socket = socket;
    let cause: string | undefined;
    const abandon = (reason: string): void => {
      cause ??= reason;
      socket.terminate();
    };
    const silence = setTimeout(() => abandon('the edge stopped answering'), LINK_SILENCE_MS);
    const pings = setInterval(() => socket.readyState === WebSocket.OPEN && socket.send(PING), PING_INTERVAL_MS);

    socket.on('open', () => {
      this.#lastComplaint = undefined;
      this.#options.log.info({ edge: this.#url.origin }, 'linked to the edge');
      socket.send(JSON.stringify({ type: 'hello', publishing: this.#options.publishing() } satisfies RelayMessage));
      this.#opened.resolve();
    });
    socket.on('message', async (data, isBinary) => {
      silence.refresh();
      this.#redialMs = FIRST_REDIAL_MS;
      const reply = await this.#answer(isBinary ? data : data.toString());
      if (reply) socket.send(JSON.stringify(reply));
      if (socket.bufferedAmount > MAX_BUFFERED_BYTES) abandon('the edge is not reading');
    });
    socket.on('unexpected-response', (_, response) => abandon(describeRejection(response)));
    socket.on('error', (error) => abandon(error.message || String((error as NodeJS.ErrnoException).code)));
    socket.on('close', (code) => {
      clearTimeout(silence);
      clearInterval(pings);
      this.#socket = undefined;
      this.#options.outbox.stop();
      if (this.#closing) return;
      if (code === CLOSE_REPLACED) this.#redialMs = LONGEST_REDIAL_MS;
      const replaced = code === CLOSE_REPLACED && 'another relay has the same id; give each its own with --relay-id';
      this.#redial(replaced || (cause ?? `the edge closed the link with code ${code}`));
    });
  }

  #redial(cause: string): void {
    if (cause !== this.#lastComplaint) {
      this.#options.log.warn(
        { edge: this.#url.origin, cause },
        'no link to the edge; media carries on, and the relay redials',
      );
    }
    this.#lastComplaint = cause;
    // Jitter keeps a fleet from dialling in step after the edge is deployed.
    this.#redialTimer = setTimeout(() => this.#dial(), this.#redialMs * (0.5 + Math.random() / 2));
    this.#redialMs = Math.min(2 * this.#redialMs, LONGEST_REDIAL_MS);
  }

  async #answer(data: unknown): Promise<RelayMessage | undefined> {
    const { drops, log, outbox } = this.#options;
    if (data === PONG) return undefined;
    const decoded = decodeMessage(edgeMessageSchema, data);
    if ('error' in decoded) {
      drops.count('malformed-link');
      log.warn({ cause: decoded.error }, 'dropped a message from the edge');
      return undefined;
    }
    const { message } = decoded;
    if (message.type === 'error') log.warn({ cause: message.detail }, 'the edge dropped a message from this relay');
    if (message.type === 'ack') outbox.acknowledge(message.through);
    if (message.type !== 'request' || this.#closing) return undefined;
    return { type: 'reply', id: message.id, outcome: await this.#execute(message.method, message.params) };
  }

  async #execute(method: string, params: unknown): Promise<Outcome<unknown>> {
    try {
      return await settle(() => this.#options.execute(method, params));
    } catch (error) {
      this.#options.log.error({ err: error, method }, 'a request from the edge failed');
      return { ok: false, code: 'internal', detail: "The relay failed. The cause is in the relay's log." };
    }
  }
}

function describeRejection({ statusCode }: IncomingMessage): string {
  if (statusCode === 401) return "the edge refused the join token; --join-token must equal the edge's JOIN_TOKEN";
  return `the edge answered ${statusCode}; check that --edge is the address of a Millrace edge with its secrets set`;
}
