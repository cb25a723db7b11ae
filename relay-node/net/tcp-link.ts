import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { readAddress } from '../../shared/addresses.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { hostAndPort, withoutBrackets } from './addresses.ts';
import { nowMs } from './clock.ts';
import { reasonFor } from './failure.ts';
import type { Endpoint } from './udp-socket.ts';

/** What may wait for a reader beyond the system's own buffer: a whole group of pictures as it joins, and some to spare. */
export const MAX_QUEUED_BYTES = 24 * 1024 * 1024;
/** A reader that has not had what was written this long ago is too slow, whatever the bitrate. */
export const MAX_QUEUED_MS = 15_000;
/** For the last words to be read. */
const CLOSE_TIMEOUT_MS = 2_000;
const KEEP_ALIVE_MS = 10_000;

export interface TcpListener {
  /** The bytes may be kept. An exception ends the link. */
  onBytes(bytes: Buffer): void;
  /** Once, and not after `close`. */
  onEnded(reason: EndReason): void;
}

export interface TcpTarget {
  readonly host: string;
  readonly port: number;
  readonly tls?: { readonly insecure?: boolean };
}

/** One TCP or TLS connection, whose writes never throw or wait. */
export class TcpLink {
  heardAtMs = nowMs();
  readonly traffic = { bytesReceived: 0, bytesSent: 0 };
  readonly #socket: Socket;
  readonly #listener: TcpListener;
  #ends: { remote: Endpoint; local: Endpoint } | undefined;
  /** How much had been written when the queue was last seen to hold something, and when that was. */
  #mark: { bytesSent: number; atMs: number } | undefined;
  #isClosed = false;

  /** Whatever is written meanwhile waits for the connection. */
  static dial({ host: given, port, tls }: TcpTarget, listener: TcpListener): TcpLink {
    const host = withoutBrackets(given);
    const servername = isIP(host) ? undefined : host;
    const socket = tls
      ? connectTls({ host, port, servername, rejectUnauthorized: !tls.insecure })
      : connect({ host, port });
    const link = new TcpLink(socket, listener);
    socket.once(tls ? 'secureConnect' : 'connect', () => link.#noteEnds());
    return link;
  }

  constructor(socket: Socket, listener: TcpListener) {
    this.#socket = socket;
    this.#listener = listener;
    if (!socket.connecting) this.#noteEnds();
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on('data', (bytes: Buffer) => this.#receive(bytes));
    socket.on('end', () => this.#end({ code: 'peer-closed', detail: 'The peer closed the connection.' }));
    socket.on('close', () => this.#end({ code: 'peer-closed', detail: 'The peer closed the connection.' }));
    socket.on('error', (error: NodeJS.ErrnoException) => this.#end(this.#explain(error)));
  }

  /** Absent until it has connected. */
  get remote(): Endpoint | undefined {
    return this.#ends?.remote;
  }

  get local(): Endpoint | undefined {
    return this.#ends?.local;
  }

  get remoteAddress(): string | null {
    return this.remote ? hostAndPort(this.remote.address, this.remote.port) : null;
  }

  /** What has been written, and the system has not taken yet. */
  get queuedBytes(): number {
    return this.#socket.writableLength;
  }

  /** The pieces go in one call to the system, and are not copied. A reader that is too far behind is cut off. */
  write(...pieces: readonly Buffer[]): void {
    if (this.#isClosed) return;
    const socket = this.#socket;
    socket.cork();
    for (const piece of pieces) {
      socket.write(piece);
      this.traffic.bytesSent += piece.length;
    }
    socket.uncork();
    if (socket.writableLength > 0) this.#watchQueue(socket.writableLength);
  }

  /** While it is paused, the peer is held back by TCP. */
  setPaused(isPaused: boolean): void {
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  /** What has been written still goes out, if the peer reads it soon. With `awaitsPeer`, it has that long to hang up first. */
  close({ awaitsPeer = false } = {}): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const socket = this.#socket;
    if (!this.#ends || socket.destroyed) return void socket.destroy();
    const timer = setTimeout(() => socket.destroy(), CLOSE_TIMEOUT_MS).unref();
    socket
      .once('close', () => clearTimeout(timer))
      .resume()
      .unref();
    if (!awaitsPeer) socket.end();
  }

  #noteEnds(): void {
    const { remoteAddress = '', remotePort = 0, localAddress = '', localPort = 0 } = this.#socket;
    const endpoint = (address: string, port: number): Endpoint => ({ address: readAddress(address) ?? address, port });
    this.#ends = { remote: endpoint(remoteAddress, remotePort), local: endpoint(localAddress, localPort) };
  }

  #receive(bytes: Buffer): void {
    if (this.#isClosed) return;
    this.heardAtMs = nowMs();
    this.traffic.bytesReceived += bytes.length;
    try {
      this.#listener.onBytes(bytes);
    } catch (error) {
      this.#end(reasonFor(error));
    }
  }

  #watchQueue(queuedBytes: number): void {
    const { bytesSent } = this.traffic;
    if (!this.#mark || bytesSent - queuedBytes >= this.#mark.bytesSent) this.#mark = { bytesSent, atMs: nowMs() };
    const isLate = nowMs() - this.#mark.atMs > MAX_QUEUED_MS;
    if (!isLate && queuedBytes <= MAX_QUEUED_BYTES) return;
    this.#socket.destroy();
    const behind = isLate ? `${MAX_QUEUED_MS / 1000} s` : `${MAX_QUEUED_BYTES / 1024 / 1024} MB`;
    this.#end({ code: 'too-slow', detail: `It fell more than ${behind} behind.` });
  }

  /** Only the code of an error is told, since its message may repeat a part of a URL. */
  #explain({ code = 'an error' }: NodeJS.ErrnoException): EndReason {
    if (!this.#ends) {
      const cure = /CERT|SIGNATURE/.test(code)
        ? ' Its certificate is not trusted: see NODE_EXTRA_CA_CERTS, or "insecure".'
        : '';
      return { code: 'remote-unreachable', detail: `Connecting failed with ${code}.${cure}` };
    }
    if (code.startsWith('ERR_SSL_')) return { code: 'protocol-error', detail: `TLS failed with ${code}.` };
    // A player that stops closes its socket with media unread, which resets the connection.
    if (code === 'ECONNRESET' || code === 'EPIPE')
      return { code: 'peer-closed', detail: 'The peer reset the connection.' };
    return { code: 'connection-lost', detail: `The connection failed with ${code}.` };
  }

  #end(reason: EndReason): void {
    if (this.#isClosed) return;
    this.close();
    this.#listener.onEnded(reason);
  }
}
