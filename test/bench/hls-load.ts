// Viewers of low-latency HLS that are light enough to run by the hundred in one process. Each has a connection for the
// pictures and one for the sound, on which it waits for the next playlist and then fetches every new part.
import { once } from 'node:events';
import { connect } from 'node:net';
import { gunzipSync } from 'node:zlib';
import { readPlaylist } from '../clients/hls-rules.ts';

const READ_BUFFER = Buffer.alloc(2 ** 18);
const PART = /^#EXT-X-PART:DURATION=([\d.]+),URI="([^"]+)/gm;

/** HTTP/1.1 with one request at a time, which keeps a body only if asked to. */
async function openConnection({ hostname: host, port }) {
  let reply;
  const callback = (length) => {
    let bytes = READ_BUFFER.subarray(0, length);
    if (reply.head === undefined) {
      const end = bytes.indexOf('\r\n\r\n');
      reply.head = bytes.toString('latin1', 0, end);
      reply.length = Number(/^content-length: *(\d+)/im.exec(reply.head)?.[1]);
      if (!reply.head.startsWith('HTTP/1.1 200') || !(reply.length >= 0)) return reply.reject(new Error(`${bytes}`));
      bytes = bytes.subarray(end + 4);
    }
    reply.received += bytes.length;
    if (reply.isKept) reply.body += bytes.toString('latin1');
    if (reply.received >= reply.length) reply.resolve(reply);
  };
  const socket = connect({ host, port, noDelay: true, onread: { buffer: READ_BUFFER, callback } });
  await once(socket, 'connect');
  socket.on('error', () => {}).on('close', () => reply?.reject(new Error('The connection was closed.')));
  return {
    get(path, isKept) {
      reply = { ...Promise.withResolvers(), isKept, body: '', received: 0 };
      socket.write(`GET ${path} HTTP/1.1\r\nHost: ${host}:${port}\r\nAccept: */*\r\nAccept-Encoding: gzip\r\n\r\n`);
      return reply.promise;
    },
    close: () => socket.destroy(),
  };
}

/** Only as much as it takes to follow, since the full reader would cost more than the server does. */
function playlistIn({ head, body }) {
  const text = /^content-encoding: *gzip/im.test(head) ? `${gunzipSync(Buffer.from(body, 'latin1'))}` : body;
  const pieces = text.split('#EXTINF:');
  const number = Number(/MEDIA-SEQUENCE:(\d+)/.exec(text)[1]) + pieces.length - 1;
  return {
    map: /MAP:URI="([^"]+)/.exec(text)[1],
    next: `_HLS_msn=${number}&_HLS_part=${pieces.at(-1).split('#EXT-X-PART:').length - 1}`,
    parts: Array.from(text.matchAll(PART), ([, seconds, uri]) => ({ seconds: Number(seconds), uri })),
  };
}

async function follow(connection, url, counts, track) {
  const fetchFile = (uri) => {
    const { pathname, search } = new URL(uri, url);
    return connection.get(pathname + search);
  };
  let playlist = playlistIn(await connection.get(url.pathname, true));
  await fetchFile(playlist.map);
  for (;;) {
    const last = playlist.parts.at(-1).uri;
    playlist = playlistIn(await connection.get(`${url.pathname}?${playlist.next}`, true));
    counts.requests++;
    for (const part of playlist.parts.slice(playlist.parts.findIndex(({ uri }) => uri === last) + 1)) {
      const { received } = await fetchFile(part.uri);
      counts.bytes += received;
      counts.requests++;
      counts.mediaSeconds[track] += part.seconds;
    }
  }
}

/** It plays the first variant. `counts.failure` says what stopped it, if anything did. */
export async function startHlsViewer(url) {
  const response = await fetch(url);
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.status} ${text}`);
  const { variants, renditions } = readPlaylist(text);
  const urls = [variants[0], renditions.find(({ TYPE }) => TYPE === 'AUDIO')].map(
    ({ URI }) => new URL(URI, response.url),
  );
  const counts = { requests: 0, bytes: 0, mediaSeconds: [0, 0], failure: undefined };
  const connections = await Promise.all(urls.map(openConnection));
  connections.forEach((connection, track) => {
    follow(connection, urls[track], counts, track).catch(({ message }) => {
      counts.failure ??= message;
    });
  });
  return {
    counts,
    async close() {
      for (const connection of connections) connection.close();
      await fetch(response.url, { method: 'DELETE' });
    },
  };
}
