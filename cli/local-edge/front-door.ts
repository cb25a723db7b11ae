// What Cloudflare does in front of a Worker, and workerd alone does not: end TLS, and say who is calling.
import { once } from 'node:events';
import {
  Agent,
  type ClientRequest,
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  request,
  type Server,
} from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import { type Duplex, pipeline } from 'node:stream';
import type { PemPair } from '../pem-files.ts';
import type { EdgeSettings } from './messages.ts';

export const INNER_HOST = '127.0.0.1';
const MAX_CONNECTIONS = 10_000;
const LIMITS = { headersTimeout: 20_000, requestTimeout: 60_000, keepAliveTimeout: 65_000, maxHeaderSize: 64 * 1024 };
/** Under the 5 s after which workerd closes an idle connection, so that none is reused just as it closes. */
const INNER_IDLE_MS = 2_000;
/** Headers that the Worker or workerd would believe, and those that concern only one connection. */
const NOT_FORWARDED = /^(cf-.*|mf-.*|connection|keep-alive|upgrade|expect|te|trailer)$/;

export interface FrontDoor {
  /** New connections get this certificate. */
  renew(tls: PemPair): void;
  close(): void;
}

export async function openFrontDoor({ host, port, innerPort, tls }: EdgeSettings): Promise<FrontDoor> {
  const agent = new Agent({ keepAlive: true, timeout: INNER_IDLE_MS });
  const options = { ...LIMITS, shouldUpgradeCallback: isWebSocket };
  const server: Server = tls ? createTlsServer({ ...options, ...contextOf(tls) }) : createServer(options);
  server.maxConnections = MAX_CONNECTIONS;

  /** Nothing for a request that Node reads but refuses to write. */
  function forward(incoming: IncomingMessage, given: IncomingHttpHeaders): ClientRequest | undefined {
    const { method, url: path = '', socket } = incoming;
    const own = { 'cf-connecting-ip': socket.remoteAddress ?? '', ...(tls && { 'x-forwarded-proto': 'https' }) };
    let inner: ClientRequest | undefined;
    try {
      inner = request({ host: INNER_HOST, port: innerPort, agent, method, path, headers: { ...given, ...own } });
      inner.flushHeaders();
      return inner;
    } catch {
      inner?.on('error', () => {}).destroy();
      return undefined;
    }
  }

  server.on('request', (incoming, outgoing) => {
    const inner = forward(incoming, withoutOwn(incoming.headers));
    if (!inner) return void outgoing.writeHead(400).end();
    inner.on('response', (reply) => {
      outgoing.writeHead(reply.statusCode ?? 502, withoutOwn(reply.headers));
      pipeline(reply, outgoing, () => {});
    });
    inner.on('error', () => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502).end()));
    outgoing.on('close', () => outgoing.writableFinished || inner.destroy());
    incoming.pipe(inner);
  });

  server.on('upgrade', (incoming, socket, head) => {
    const { 'content-length': _, 'transfer-encoding': __, ...bodiless } = withoutOwn(incoming.headers);
    const inner = forward(incoming, { ...bodiless, connection: 'Upgrade', upgrade: 'websocket' });
    if (inner) tunnel(inner, socket, head);
    else socket.destroy();
  });

  await once(server.listen(port, host), 'listening');
  return {
    renew: (pair) => server instanceof TlsServer && server.setSecureContext(contextOf(pair)),
    close() {
      server.close().closeAllConnections();
      agent.destroy();
    },
  };
}

/** Bytes pass freely only once the Worker has agreed, or a client could send it requests with headers of its own. */
function tunnel(inner: ClientRequest, socket: Duplex, head: Buffer): void {
  const writeHead = ({ statusCode, statusMessage }: IncomingMessage, headers: IncomingHttpHeaders): void => {
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    socket.write(`HTTP/1.1 ${statusCode} ${statusMessage}\r\n${lines.join('')}\r\n`);
  };
  socket.on('error', () => inner.destroy());
  inner.on('error', () => socket.destroy());
  inner.on('response', (refusal) => {
    writeHead(refusal, { 'content-type': refusal.headers['content-type'] ?? 'text/plain', connection: 'close' });
    pipeline(refusal, socket, () => socket.destroy());
  });
  inner.on('upgrade', (reply, innerSocket, innerHead) => {
    writeHead(reply, reply.headers);
    socket.write(innerHead);
    innerSocket.setTimeout(0).write(head);
    pipeline(socket, innerSocket, socket, () => {
      socket.destroy();
      innerSocket.destroy();
    });
  });
  inner.end();
}

/** Other offers to upgrade, such as Java's to HTTP/2, are ordinary requests. */
function isWebSocket({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
}

function withoutOwn(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !NOT_FORWARDED.test(name)));
}

function contextOf({ certificate, key }: PemPair): { cert: string; key: string } {
  return { cert: certificate, key };
}
