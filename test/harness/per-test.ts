// Things that last as long as one test.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { temporaryDirectory } from './process.ts';
import { startServer } from './server.ts';

export function scratch() {
  const directory = temporaryDirectory();
  onTestFinished(directory.remove);
  return directory.path;
}

export function scratchFile(name, content) {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

export async function serve(...args) {
  const server = await startServer(...args);
  onTestFinished(() => server.stop());
  return server;
}

/**
 * An operator's own server. `answer` gets each request and returns `{ status, headers, body }`, of which the body is
 * sent as JSON unless it is text. It can be replaced, as `peer.answer`.
 */
export async function httpPeer(answer = () => ({})) {
  const peer = { answer, requests: [] };
  const server = createServer(async (incoming, response) => {
    const request = {
      method: incoming.method,
      url: incoming.url,
      headers: incoming.headers,
      text: await text(incoming),
    };
    peer.requests.push(request);
    const { status = 200, headers, body = {} } = await peer.answer(request);
    response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return Object.assign(peer, { url: `http://127.0.0.1:${server.address().port}`, close });
}

export const never = () => new Promise(() => {});
