import type { Socket } from 'node:net';
import type { DropCounter } from './drop-counter.ts';
import { Conduit } from './outlet.ts';
import { TcpLink } from './tcp-link.ts';
import type { Endpoint } from './udp-socket.ts';

/** Beyond this, messages are dropped whole. A sender that watches `backlogBytes` stops long before. */
export const MAX_BACKLOG_BYTES = 2 * 1024 * 1024;
/** What a connection may send before it is admitted, which also bounds the replies that it can leave unread. */
export const MAX_STRANGER_MESSAGES = 64;

const NOWHERE: Endpoint = { address: '0.0.0.0', port: 0 };

/** How messages lie in a stream of bytes. */
export interface Framing {
  /** Takes the stream's next bytes, and yields the messages that they complete. Throws `MalformedError`. */
  read(bytes: Buffer): Iterable<Buffer>;
  /** The pieces to write for a message. */
  wrap(message: Buffer): Buffer[];
}

export interface MessageLinkOptions {
  readonly socket: Socket;
  readonly framing: Framing;
  readonly drops: DropCounter;
  /** That of the `TcpPort`. */
  onAdmitted(): void;
  onMessage(message: Buffer): void;
  /** Once, and not after `close`. */
  onEnded?(): void;
}

/** Datagrams over an accepted TCP or TLS connection. Those that are sent in one turn of the event loop leave in one write. */
export class MessageLink extends Conduit {
  readonly #options: MessageLinkOptions;
  readonly #link: TcpLink;
  #burst: Buffer[] = [];
  #burstBytes = 0;
  #strangerMessages = 0;
  #state: 'stranger' | 'admitted' | 'closed' = 'stranger';

  constructor(options: MessageLinkOptions) {
    super();
    this.#options = options;
    this.#link = new TcpLink(options.socket, {
      onBytes: (bytes) => this.#receive(bytes),
      onEnded: ({ code }) => {
        if (code !== 'peer-closed') options.drops.count(`tcp-${code}`);
        this.#end();
      },
    });
  }

  get remote(): Endpoint {
    return this.#link.remote ?? NOWHERE;
  }

  get isOpen(): boolean {
    return this.#state !== 'closed';
  }

  /** What earlier bursts have left waiting, because the system would take no more. */
  get backlogBytes(): number {
    return this.isOpen ? this.#link.queuedBytes : 0;
  }

  admit(): void {
    if (this.#state !== 'stranger') return;
    this.#state = 'admitted';
    this.#options.onAdmitted();
  }

  sendAll(messages: readonly Buffer[]): number {
    if (!this.isOpen) return messages.length;
    const roomBytes = MAX_BACKLOG_BYTES - this.backlogBytes;
    for (const [at, message] of messages.entries()) {
      if (this.#burstBytes + message.length > roomBytes) return messages.length - at;
      if (this.#burst.length === 0) process.nextTick(() => this.#flush());
      this.#burst.push(...this.#options.framing.wrap(message));
      this.#burstBytes += message.length;
    }
    return 0;
  }

  /** What has been sent still goes out. */
  close(): void {
    this.#state = 'closed';
    this.#flush();
    this.#link.close();
  }

  #receive(bytes: Buffer): void {
    const { framing, drops, onMessage } = this.#options;
    for (const message of framing.read(bytes)) {
      if (this.#state === 'stranger' && ++this.#strangerMessages > MAX_STRANGER_MESSAGES) {
        drops.count('tcp-stranger-too-long');
        this.#end();
      }
      if (!this.isOpen) return;
      onMessage(message);
    }
  }

  #flush(): void {
    if (this.#burst.length === 0) return;
    const bytes = Buffer.concat(this.#burst);
    this.#burst = [];
    this.#burstBytes = 0;
    this.#link.write(bytes);
  }

  #end(): void {
    if (!this.isOpen) return;
    this.close();
    this.#options.onEnded?.();
  }
}
