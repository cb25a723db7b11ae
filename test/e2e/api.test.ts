import { once } from 'node:events';
import { connect } from 'node:net';
import * as fromTheRoot from 'millrace';
import { createClient } from 'millrace/client';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startLocalEdge } from '../../dist/cli/local-edge/supervisor.js';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { httpPeer } from '../harness/per-test.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer(['--max-sessions', '6']);
});
afterAll(() => server?.stop());

test('a new token comes with URLs that hold it', async () => {
  const { token, urls, expiresAt } = await server.api('/tokens', { action: 'play', path: 'live/*' });
  const { listeners } = (await server.client.listRelays()).items[0];
  const ports = Object.fromEntries(listeners.map(({ protocol, port }) => [protocol, port]));
  expect(urls).toEqual({
    srt: `srt://127.0.0.1:${ports.srt}?streamid=#!::r=live/demo,m=request,token=${token}`,
    rtmp: `rtmp://127.0.0.1:${ports.rtmp}/live/demo?token=${token}`,
    rtsp: `rtsp://127.0.0.1:${ports.rtsp}/live/demo?token=${token}`,
    whep: `${server.url}/whep/live/demo?token=${token}`,
    watch: `${server.url}/watch/live/demo?token=${token}`,
    hls: `${server.url}/hls/live/demo/index.m3u8?token=${token}`,
    dash: `${server.url}/dash/live/demo/index.mpd?token=${token}`,
    flv: `${server.url}/flv/live/demo.flv?token=${token}`,
  });
  expect((Date.parse(expiresAt) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
});

test.each([
  ['{"action":"watch","path":"live/a"}', 'application/json', 400, 'action'],
  ['{"action":"play","path":"live"}', 'application/json', 400, 'app/stream'],
  ['{"action":"play","path":"live/a","expiresIn":0}', 'application/json', 400, 'expiresIn'],
  ['{"action":"play","path":"live/a","expires":5}', 'application/json', 400, 'expires'],
  ['{action:play}', 'application/json', 400, 'not valid JSON'],
  ['{"action":"play","path":"live/a"}', 'application/x-www-form-urlencoded', 415, 'application/json'],
])('the token request %s as %s gets %i', async (body, type, status, cause) => {
  const headers = { Authorization: `Bearer ${server.adminKey}`, 'Content-Type': type };
  const response = await fetch(`${server.url}/api/v1/tokens`, { method: 'POST', headers, body });
  expect(await response.json()).toMatchObject({ status, detail: expect.stringContaining(cause) });
});

test("the package's client works from both of its exports, and puts only its own parameters in a URL", async () => {
  const peer = await httpPeer();
  const issued = await createClient({ url: server.url, key: server.adminKey }).createToken({
    body: { action: 'play', path: '*' },
  });
  await fromTheRoot.createClient({ url: peer.url, key: 'key' }).revokeToken(issued);
  expect(peer.requests).toMatchObject([{ method: 'DELETE', url: `/api/v1/tokens/${issued.id}` }]);
});

test('the relay says how it sends', async () => {
  expect((await fetch(`${server.url}/readyz`)).status).toBe(200);
  const relay = {
    id: 'local',
    connected: true,
    sendPath: 'native',
    addresses: ['127.0.0.1'],
    webrtcPort: server.webrtcPort,
  };
  expect(await server.api('/relays')).toMatchObject({ items: [relay], next: null });
});

test('streams and sessions are listed in pages, up to the capacity of the relay', async () => {
  const streams = await Promise.all(['c', 'a', 'e', 'b', 'd'].map((name) => server.newStream(`live/${name}`)));
  const [publisher] = await Promise.all(streams.map((stream) => publishProbe(stream)));
  await expectFlow(publisher, await watchProbe(streams[0]));

  const pages = [];
  for (let cursor = ''; cursor !== null; ) {
    const page = await server.api(`/streams?limit=2&cursor=${cursor}`);
    pages.push(page.items.map(({ stream }) => stream));
    cursor = page.next;
  }
  expect(pages).toEqual([['a', 'b'], ['c', 'd'], ['e']]);
  expect((await server.api('/streams?limit=501')).detail).toContain('limit');
  expect((await server.api('/streams/live/absent')).status).toBe(404);
  expect((await server.api('/sessions')).items).toHaveLength(6);
  const sessions = await server.sessions('live/c');
  expect(sessions.map(({ protocol }) => protocol).sort()).toEqual(['whep', 'whip']);
  expect(sessions.find(({ action }) => action === 'publish').statistics.packetsReceived).toBe(1);

  const refused = await postOffer(streams[0].whep, makeOffer('recvonly'));
  expect([refused.status, refused.headers.get('Retry-After')]).toEqual([503, '2']);
});

test.each(['/', '/assets/none.js', '/assets/..%2Fworker%2Findex.js', '/cdn-cgi/platform-proxy', '/api/v1/none'])(
  '%s is not found',
  async (path) => {
    expect(await (await fetch(server.url + path)).json()).toMatchObject({ status: 404 });
  },
);

test.each([
  ['GET /readyz', 'Trailer: x', 200],
  ['GET /readyz', 'Trailer: x\r\nUpgrade: websocket\r\nContent-Length: 0', 200],
  ['GET /readyz', 'Upgrade: h2c', 200],
  ['GET /readyz', 'MF-CF-Blob: {', 200],
  ['POST /whip/live/a', 'Expect: 100-continue\r\nContent-Length: 0', 100],
  ['GET /\u00e9', 'X: \u00e9', 400],
])('%s with %j gets %i, and the edge carries on', async (line, headers, status) => {
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1');
  onTestFinished(() => socket.destroy());
  socket.write(`${line} HTTP/1.1\r\nHost: x\r\nConnection: upgrade\r\n${headers}\r\n\r\n`);
  expect(`${await once(socket, 'data')}`).toMatch(`HTTP/1.1 ${status} `);
  expect((await fetch(`${server.url}/readyz`)).status).toBe(200);
});

test('an edge without its secrets refuses everything, and names them', async () => {
  const directory = temporaryDirectory();
  const settings = {
    host: '127.0.0.1',
    port: 0,
    stateDir: directory.path,
    variables: { ADMIN_KEY: ' ', JOIN_TOKEN: 'set' },
  };
  const edge = await startLocalEdge(settings, pino({ enabled: false }));
  onTestFinished(() => edge.close().then(directory.remove));
  for (const path of ['/readyz', '/api/v1/relays', '/whip/live/a']) {
    const problem = await (await fetch(`http://127.0.0.1:${edge.port}${path}`)).json();
    expect(problem).toMatchObject({ status: 503, detail: expect.stringContaining('lacks ADMIN_KEY, SIGNING_KEY.') });
  }
});
