import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { readAddress, subscriberOf } from '../../shared/addresses.ts';
import type { DropCounter } from './drop-counter.ts';

/** Connections to one port that have not been admitted. Any more are closed at once. */
export const MAX_STRANGERS = { all: 1_024, fromOneAddress: 256 } as const;
/** From connecting to being admitted. */
export const HANDSHAKE_TIMEOUT_MS = 15_000;

export interface TlsIdentity {
  /** In PEM. */
  readonly certificate: string;
  readonly key: string;
}

export interface TcpPortOptions {
  /** By default, every address. */
  readonly host?: string;
  /** 0 picks one that is free. */
  readonly port: number;
  readonly tls?: TlsIdentity;
  readonly drops: DropCounter;
  /** In place of `host`: binds the port on every address, and returns the descriptor. */
  readonly openListener?: ((port: number) => number) | undefined;
  /** The socket is destroyed unless `onAdmitted` is called in time. */
  onSocket(socket: Socket, onAdmitted: () => void): void;
}

/** A listening socket, which bounds the connections that have not yet shown a right to be there. */
export class TcpPort {
  readonly #options: TcpPortOptions;
  readonly #server: Server;
  /** With the subscriber that each is from. */
  readonly #strangers = new Map<Socket, string>();
  #number = 0;
  #context: SecureContext | undefined;

  /** Rejects with the system's error. */
  static async open(options: TcpPortOptions): Promise<TcpPort> {
    const port = new TcpPort(options);
    const fd = options.openListener?.(options.port);
    await once(
      port.#server.listen(fd === undefined ? { host: options.host, port: options.port } : { fd }),
      'listening',
    );
    port.#number = (port.#server.address() as AddressInfo).port;
    // A failed accept concerns one connection.
    port.#server.on('error', () => options.drops.count('tcp-accept-failed'));
    return port;
  }

  private constructor(options: TcpPortOptions) {
    this.#options = options;
    this.#server = createServer((socket) => this.#accept(socket));
    if (options.tls) this.renewTls(options.tls);
  }

  /** Also once it is closed. */
  get number(): number {
    return this.#number;
  }

  /** For the connections that come from now on. */
  renewTls({ certificate, key }: TlsIdentity): void {
    this.#context = createSecureContext({ cert: certificate, key });
  }

  /** Those that were admitted are closed by their sessions. */
  close(): void {
    this.#server.close();
    for (const socket of this.#strangers.keys()) socket.destroy();
  }

  #accept(plain: Socket): void {
    const { drops, onSocket } = this.#options;
    const from = subscriberOf(readAddress(plain.remoteAddress ?? '') ?? '0.0.0.0');
    const neighbours = [...this.#strangers.values()].filter((other) => other === from).length;
    if (this.#strangers.size >= MAX_STRANGERS.all || neighbours >= MAX_STRANGERS.fromOneAddress) {
      drops.count('too-many-handshakes');
      plain.destroy();
      return;
    }
    const socket = this.#context ? new TLSSocket(plain, { isServer: true, secureContext: this.#context }) : plain;
    const timer = setTimeout(() => {
      // One that was dropped a moment ago has not said yet that it is closed.
      if (!socket.destroyed) drops.count('handshake-timeout');
      socket.destroy();
    }, HANDSHAKE_TIMEOUT_MS);
    const forget = (): void => {
      clearTimeout(timer);
      this.#strangers.delete(socket);
    };
    this.#strangers.set(socket, from);
    onSocket(socket.once('close', forget), forget);
  }
}
