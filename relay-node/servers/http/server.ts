import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { METRICS_MEDIA_TYPE } from '../../../shared/metrics.ts';

const MAX_CONNECTIONS = 64;
const TIMEOUT_MS = 10_000;

export interface HttpServer {
  readonly port: number;
  close(): void;
}

/** The relay's own HTTP port. Its figures name no stream and no client, so they need no key. */
export async function openHttpServer(at: { host: string; port: number }, metrics: () => string): Promise<HttpServer> {
  const server = createServer(({ url = '' }, response) => {
    if (/^\/metrics(\?|$)/.test(url)) response.writeHead(200, { 'Content-Type': METRICS_MEDIA_TYPE }).end(metrics());
    else response.writeHead(404, { 'Content-Type': 'text/plain' }).end('This is a relay. It serves only /metrics.\n');
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(TIMEOUT_MS);
  await once(server.listen(at), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    close: () => server.close().closeAllConnections(),
  };
}
