import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createSecureServer, type Http2SecureServer } from 'node:http2';
import type { Socket } from 'node:net';
import type { DropCounter } from '../../net/drop-counter.ts';
import { TcpPort, type TlsIdentity } from '../../net/tcp-port.ts';
import { Exchange } from './exchange.ts';
import { MAX_REQUESTS } from './viewer.ts';

/** A connection on which nothing has moved for this long is closed. It outlasts any request that is held. */
const SILENCE_MS = 90_000;
const KEEP_ALIVE_MS = 30_000;
const MAX_HEADER_BYTES = 16 * 1024;
/** Any more that one viewer opens are treated as strangers are, and soon closed. */
const MAX_CONNECTIONS_OF_VIEWER = 16;
/** In megabytes: what one connection of HTTP/2 may have waiting to be read. */
const MAX_SESSION_MEMORY = 64;

export interface HttpPortOptions {
  /** Each gets the same port. Nothing stands for every address. */
  readonly hosts: readonly (string | undefined)[];
  /** 0 picks one that is free. */
  readonly port: number;
  /** With it comes HTTP/2, without which Apple's players do not use low latency. */
  readonly tls?: TlsIdentity | undefined;
  /** Of the connections that viewers have. Any more are treated as strangers are. */
  readonly maxKept: number;
  readonly drops: DropCounter;
  /** The connection is soon closed, unless `keepFor` is told of a viewer that uses it. */
  onExchange(exchange: Exchange, keepFor: (viewer: object) => void): void;
}

/** One port of HTTP or HTTPS, and its connections. */
export class HttpPort {
  readonly #server: Server | Http2SecureServer;
  readonly #ports: TcpPort[] = [];
  /** By their two ends, since a request over TLS has another object for its socket. */
  readonly #connections = new Map<string, { socket: Socket; onAdmitted: (() => void) | undefined }>();
  readonly #counts = new WeakMap<object, number>();
  #room: number;

  /** Rejects with the system's error, and then holds nothing. */
  static async open(options: HttpPortOptions): Promise<HttpPort> {
    const { hosts, drops } = options;
    const opened = new HttpPort(options);
    try {
      for (const host of hosts) {
        const port = opened.number || options.port;
        opened.#ports.push(await TcpPort.open({ host, port, drops, onSocket: (...given) => opened.#accept(...given) }));
      }
    } catch (error) {
      opened.close();
      throw error;
    }
    return opened;
  }

  private constructor({ tls, maxKept, onExchange }: HttpPortOptions) {
    this.#room = maxKept;
    const settings = { maxConcurrentStreams: 2 * MAX_REQUESTS.atOnce, maxHeaderListSize: MAX_HEADER_BYTES };
    this.#server = tls
      ? createSecureServer({
          cert: tls.certificate,
          key: tls.key,
          allowHTTP1: true,
          settings,
          maxSessionMemory: MAX_SESSION_MEMORY,
        })
      : createServer({ keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEADER_BYTES });
    this.#server.setTimeout(SILENCE_MS);
    this.#server.on('request', (request: IncomingMessage, response: ServerResponse) =>
      onExchange(new Exchange(request, response), (viewer) => this.#keep(request.socket, viewer)),
    );
  }

  get number(): number {
    return this.#ports[0]?.number ?? 0;
  }

  /** For the connections that come from now on. */
  renewTls({ certificate, key }: TlsIdentity): void {
    if ('setSecureContext' in this.#server) this.#server.setSecureContext({ cert: certificate, key });
  }

  close(): void {
    for (const port of this.#ports) port.close();
    for (const { socket } of this.#connections.values()) socket.destroy();
  }

  #accept(socket: Socket, onAdmitted: () => void): void {
    const ends = endsOf(socket);
    this.#connections.set(ends, { socket, onAdmitted });
    socket.setNoDelay(true).once('close', () => this.#connections.delete(ends));
    this.#server.emit('connection', socket);
  }

  #keep(used: Socket, viewer: object): void {
    const connection = this.#connections.get(endsOf(used));
    const count = this.#counts.get(viewer) ?? 0;
    if (!connection?.onAdmitted || count >= MAX_CONNECTIONS_OF_VIEWER || this.#room === 0) return;
    connection.onAdmitted();
    connection.onAdmitted = undefined;
    this.#counts.set(viewer, count + 1);
    this.#room--;
    connection.socket.once('close', () => {
      this.#counts.set(viewer, (this.#counts.get(viewer) ?? 1) - 1);
      this.#room++;
    });
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}
