import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startRelay } from '../../relay-node/index.ts';
import { parseOffer } from '../../relay-node/protocols/sdp/offer.ts';
import { hideSecrets } from '../../shared/config/hide-secrets.ts';
import { ICE_POLICY_HEADER, readIceLinks } from '../../shared/ice-headers.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { bindingRequest } from '../clients/probe.ts';
import { opensslPem } from '../harness/certificates.ts';
import { byTcp, byTurn } from '../harness/detours.ts';
import { startEdge } from '../harness/edge.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { expectToHear, KEYFRAME, keepSaying, publishProbe, watchProbe } from '../harness/probes.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { JOIN_TOKEN, startRelayProcess } from '../harness/server.ts';

const PEM = opensslPem('ec');
const files = temporaryDirectory();
let edge;
let relay;
let webrtcPort;
beforeAll(async () => {
  const pem = join(files.path, 'both.pem');
  writeFileSync(pem, PEM);
  edge = await startEdge();
  relay = await startRelayProcess(
    edge.url,
    'a',
    `--tls-cert ${pem} --tls-key ${pem} --turns-port 0 --rtmps-port off`.split(' '),
  );
  [{ webrtcPort }] = (await edge.api('/relays')).items;
});
afterAll(() => Promise.all([relay?.stop(), edge?.stop()]).then(files.remove));

async function ask(query, settings = {}) {
  const response = await postOffer((await edge.streamIn(settings)).whip + query, makeOffer('sendonly'));
  const text = await response.text();
  const servers = readIceLinks(response.headers.get('Link') ?? '');
  const protocols = [...new Set(text.match(/(?<=^a=candidate:\S+ 1 )\w+/gm))].join();
  return { status: response.status, text, servers, protocols, policy: response.headers.get(ICE_POLICY_HEADER) };
}

const TURN_WAYS = ['turn-udp', 'turn-tcp', 'turn-tls'];
const TURN = ['turn:127.0.0.1?transport=udp', 'turn:127.0.0.1?transport=tcp', 'turns:127.0.0.1?transport=tcp'];

test.each([
  ['', {}, 'udp,tcp', [], 'all'],
  ['&transport=udp', {}, 'udp', [], 'all'],
  ['&transport=TCP', {}, 'tcp', [], 'all'],
  ['&transport=all', {}, 'udp,tcp', TURN, 'all'],
  ['&transport=', { transport: 'relay' }, 'udp', TURN, 'relay'],
  ['&transport=udptcp', { transport: 'relay' }, 'udp,tcp', [], 'all'],
])('"%s" in an app with %o gives candidates on %s', async (query, settings, ...expected) => {
  const { protocols, servers, policy } = await ask(query, settings);
  expect([protocols, servers.map(({ url }) => url.replace(/:\d+\?/, '?')), policy]).toEqual(expected);
});

test('a transport that does not exist is refused with the list of those that do', async () => {
  expect(await ask('&transport=quic')).toMatchObject({ status: 400, text: expect.stringContaining('udp, tcp, relay') });
  await expect(edge.newApp({ transport: 'quic' })).rejects.toThrow('must be one of "udp"');
});

test.each(['tcp', ...TURN_WAYS])('media comes and goes by %s, beside a viewer on UDP', async (via) => {
  const { servers } = await ask('&transport=all');
  const detour = () => (via === 'tcp' ? byTcp(webrtcPort) : byTurn(servers[TURN_WAYS.indexOf(via)], webrtcPort, PEM));
  const stream = await edge.streamIn({ transport: 'all' });
  keepSaying(await publishProbe(stream, await detour()), 'one');
  await expectToHear('one', await watchProbe(stream, await detour()), await watchProbe(stream));
  expect((await edge.sessions(stream.path)).map((session) => session.via).sort()).toEqual([via, via, 'udp']);
});

test('a viewer whose TCP connection stalls skips to a keyframe, with no gap in its numbering', async () => {
  const stream = await edge.newStream();
  const publisher = await publishProbe(stream);
  const { viaPort, line } = await byTcp(webrtcPort);
  const [viewer, other] = [await watchProbe(stream, { viaPort }), await watchProbe(stream)];
  let frames = 0;
  /** Each names its number. A viewer on UDP shows that the relay has sent it. */
  async function send(count, first = 'a') {
    for (let left = count; left > 0; left--) {
      publisher.say(`${left === count ? first : 'a'}${++frames} `.padEnd(1_200), { timestamp: 90 * frames });
      if (frames % 50 === 0 || left === 1) await expect.poll(() => other.rtp.length, { interval: 2 }).toBe(frames);
    }
  }
  const numbers = () => viewer.texts().map((text) => Number.parseInt(text.slice(1), 10));
  const sentTo = async () => {
    const sessions = await edge.sessions(stream.path);
    return [viewer, other].map((probe) => sessions.find(({ id }) => id === probe.id).statistics.packetsSent);
  };
  await send(10, KEYFRAME);
  line.pause();
  const heldBack = () =>
    send(50)
      .then(sentTo)
      .then(([stalled, flowing]) => flowing - stalled);
  await expect.poll(heldBack).toBeGreaterThan(100);
  line.resume();
  const [count] = await sentTo();
  await expect.poll(() => viewer.rtp.length).toBe(count);
  const stoppedAt = numbers().at(-1);
  await expect.poll(() => send(2, KEYFRAME).then(() => numbers().at(-1))).toBeGreaterThan(stoppedAt);

  const skips = numbers().flatMap((number, at, all) =>
    at > 0 && number !== all[at - 1] + 1 ? viewer.texts()[at][0] : [],
  );
  expect(skips).toEqual([KEYFRAME]);
  expect(viewer.rtp.at(-1).sequenceNumber - viewer.rtp[0].sequenceNumber).toBe(viewer.rtp.length - 1);
});

test('a connection is closed when its session ends', async () => {
  const detour = await byTcp(webrtcPort);
  const publisher = await publishProbe(await edge.newStream(), detour);
  await fetch(publisher.location, { method: 'DELETE' });
  await expect.poll(() => [publisher.closedBy, detour.line.closed]).toEqual(['close_notify', true]);
});

test('a session that asked for relay does not answer a check that comes directly', async () => {
  const [{ ufrag, password }] = parseOffer((await ask('&transport=relay')).text).ice;
  const socket = await loopbackSocket();
  onTestFinished(() => socket.close());
  socket.send(bindingRequest(`${ufrag}:peer`, password), webrtcPort, '127.0.0.1');
  await expect.poll(edge.dropped).toMatchObject({ 'other-transport': 1 });
});

test('a connection that speaks another protocol is closed, and counted', async () => {
  const { servers } = await ask('&transport=all');
  for (const port of [webrtcPort, ...servers.slice(1).map(({ url }) => Number(/:(\d+)\?/.exec(url)[1]))]) {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    socket.resume().write('GET / HTTP/1.1\r\n\r\n');
    await expect.poll(() => socket.closed).toBe(true);
  }
  expect(await edge.dropped()).toMatchObject({ 'tcp-protocol-error': 3 });
});

test('a shared secret becomes a login that expires, and is itself hidden as passwords are', async () => {
  const iceServers = ['turn:secret=hush%2C1@127.0.0.1:1'];
  const [{ login }] = (await ask('', { iceServers })).servers;
  expect(login.credential).toBe(createHmac('sha1', 'hush,1').update(login.username).digest('base64'));
  expect((1000 * Number.parseInt(login.username, 10) - Date.now()) / 3_600_000).toBeCloseTo(24, 0);
  expect(hideSecrets({ iceServers }).iceServers).toEqual([expect.stringMatching(/^turn:(?!.*hush).*@127.0.0.1:1$/)]);
});

test('a relay does without ports that are taken, says so, and refuses the transports that need them', async () => {
  const squatter = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => squatter.close());
  await once(squatter, 'listening');
  const { port } = squatter.address();
  const lines = [];
  const log = pino({}, { write: (line) => lines.push(line) });
  const start = (isOptional) => {
    const turn = { listeners: [{ protocol: 'turn', port, isOptional }] };
    const identity = { id: 'b', edgeUrl: edge.url, joinToken: JOIN_TOKEN };
    return startRelay({ ...identity, publicAddresses: ['127.0.0.1'], webrtcPort: port, turn, log });
  };
  expect(await relay.stop()).toBe(0);
  await expect(start(false)).rejects.toThrow(`Port ${port} cannot be had for TURN`);
  const plain = await start(true);
  onTestFinished(() => plain.close());
  expect(lines.join()).toMatch(/without WebRTC over TCP.*without turn; choose a --turn-port/s);
  await expect.poll(() => ask('&transport=all')).toMatchObject({ protocols: 'udp', servers: [] });
  expect(await ask('&transport=tcp')).toMatchObject({ status: 503, text: expect.stringContaining('--webrtc-port') });
  expect(await ask('&transport=relay')).toMatchObject({ status: 503, text: expect.stringContaining('--turn-port') });
});
