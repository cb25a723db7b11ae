import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { reachableAddresses } from '../../relay-node/net/addresses.ts';
import { createClient } from '../../shared/api/client.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { scratch, serve } from '../harness/per-test.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { run } from '../harness/process.ts';
import { isRunning, processTree } from '../harness/process-tree.ts';
import { JOIN_TOKEN, millrace, startServer } from '../harness/server.ts';

/** It binds its ports as `serve` does, without an edge to start first. Nothing listens on port 1. */
const RELAY = ['relay', '--edge', 'http://127.0.0.1:1', '--join-token', JOIN_TOKEN];

async function failure(args, env, command = ['serve']) {
  const { exited, output } = millrace([...command, '--data-dir', scratch(), ...args], { env });
  expect(await exited).toBe(1);
  return output.stderr;
}

test.each([
  ['Ctrl-C', (pid) => process.kill(-pid, 'SIGINT')],
  ['SIGTERM to npm alone', (pid) => process.kill(pid, 'SIGTERM')],
])('npm start prints URLs that work, and %s closes every session and leaves no process', async (_, interrupt) => {
  const ports = ['port', 'webrtc-port', 'http-port', 'srt-port', 'rtmp-port', 'rtsp-port'];
  const flags = ['--data-dir', scratch(), ...ports.flatMap((name) => [`--${name}`, '0'])];
  const npm = run('npm', ['start', '--', ...flags], { detached: true });
  onTestFinished(() => npm.stop('SIGKILL'));
  const [text, addresses, whip, whep] = await npm.printed(/ at (.*), on the native.*WHIP +(\S+).*WHEP +(\S+).*Ctrl-C/s);
  // An edge on loopback keeps the other protocols there too.
  expect(text.match(/\w+:\/\/127\.0\.0\.1(?=\S+token=)/g).join(' ')).toMatch(/^(http.* rtmp.* srt.* rtsp\S+ ?){2}$/);
  expect(addresses.split(' at ').at(-1).split(', ')).toEqual([...reachableAddresses().slice(0, 7), '127.0.0.1']);
  const publisher = await publishProbe({ whip });
  const viewer = await watchProbe({ whep });
  await expectFlow(publisher, viewer);

  const processes = processTree(npm.child.pid);
  expect(processes.length).toBeGreaterThanOrEqual(4);
  interrupt(npm.child.pid);
  await npm.exited;
  await expect.poll(() => processes.filter(isRunning)).toEqual([]);
  await expect.poll(() => [publisher.closedBy, viewer.closedBy]).toEqual(['close_notify', 'close_notify']);
});

test('after kill -9 nothing is left running, and a restart has the same key and tokens and a free name', async () => {
  const dataDir = scratch();
  const first = await serve([], { dataDir });
  const stream = await first.newStream();
  await publishProbe(stream);
  const processes = processTree(first.child.pid);
  await first.stop('SIGKILL');
  await expect.poll(() => processes.filter(isRunning)).toEqual([]);

  const second = await serve(['--port', new URL(first.url).port], { dataDir });
  expect(second.adminKey).toBe(first.adminKey);
  expect(statSync(join(dataDir, 'admin-key')).mode & 0o777).toBe(0o600);
  expect((await postOffer(stream.whip, makeOffer('sendonly'))).status).toBe(201);
});

test('a key saved by a Windows editor, and variables with stray spaces, work', async () => {
  const dataDir = scratch();
  writeFileSync(join(dataDir, 'admin-key'), Buffer.from('\uFEFF my-key \r\n\r\n', 'utf16le'));
  const server = await serve([], { dataDir, env: { MILLRACE_PUBLIC_IP: ' 127.0.0.2 , ::1\r', MILLRACE_HOST: '' } });
  expect(server.adminKey).toBe('my-key');
  expect((await server.api('/relays')).items[0].addresses).toEqual(['127.0.0.2', '::1']);
  // The probe's socket is connected, so it hears only replies from the address that it asked.
  await publishProbe(await server.newStream());
});

describe('a server with settings of its own', () => {
  const host = '127.0.0.77';
  const occupant = createServer();
  let server;
  beforeAll(async () => {
    await once(occupant.listen(8554, host), 'listening');
    const env = { MILLRACE_ADMIN_KEY: 'given-key', MILLRACE_MEDIA_HOST: host, MILLRACE_RTSP_PORT: '' };
    server = await startServer(['--srt-port', '0, 0:publish', '--rtmp-port', 'off'], { env });
  });
  afterAll(() => Promise.all([server?.stop(), occupant.close()]));

  test('a key that was given works, and is not printed', async () => {
    expect(
      (await fetch(`${server.url}/api/v1/relays`, { headers: { Authorization: 'Bearer given-key' } })).status,
    ).toBe(200);
    expect(server.output.stdout + server.output.stderr).not.toContain('given-key');
  });

  test('a protocol may have several ports or none, and does without its usual port if that is taken', async () => {
    const srt = { protocol: 'srt', address: host, port: expect.any(Number) };
    expect((await createClient({ url: server.url, key: 'given-key' }).listRelays()).items[0].listeners).toEqual([
      srt,
      { ...srt, action: 'publish' },
    ]);
    expect(server.output.stderr).toMatch(/Port 8554 cannot be had for RTSP.*--rtsp-port/);
  });

  test('another that wants its data directory is told the flag', async () => {
    expect(await failure(['--data-dir', server.dataDir])).toMatch(/^millrace: .*another server is using.*--data-dir/);
  });
});

describe('a mistake names its flag', () => {
  test.each([
    ['--port', ['serve']],
    ['--rtmp-port', RELAY],
  ])('a TCP port in use, as %s', async (flag, command) => {
    const occupant = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => occupant.close());
    await once(occupant, 'listening');
    expect(await failure([flag, `${occupant.address().port}`], {}, command)).toMatch(
      new RegExp(`TCP port \\d+ is in use.*${flag}`),
    );
  });

  test.each([
    ['native', ['serve']],
    ['portable', RELAY],
  ])('a UDP port in use, on the %s path', async (sendPath, command) => {
    const occupant = await loopbackSocket();
    onTestFinished(() => occupant.close());
    const args = ['--webrtc-port', `${occupant.address().port}`, '--send-path', sendPath];
    expect(await failure(args, {}, command)).toMatch(/UDP port \d+ is in use.*--webrtc-port/);
  });

  test.each([
    [['--port', '80a'], {}, '--port: must be a whole number'],
    [[], { MILLRACE_WEBRTC_PORT: '70000' }, 'MILLRACE_WEBRTC_PORT: must be a whole number from 0 to 65535'],
    [['--public-ip', 'example.org'], {}, /--public-ip.*must be an IP address/],
    [['--public-ip', '0.0.0.0'], {}, 'clients can send to'],
    [['--host', '203.0.113.9'], {}, '--host must be an address of this machine'],
    [['--srt-port', '9000:push'], {}, /--srt-port: must be "off", or .* ":publish" or ":play"/],
    [['--rtmps-port', '0'], {}, '--rtmps-port needs a certificate'],
    [['--media-host', '203.0.113.9'], {}, '--media-host is not an address of this machine', RELAY],
    [['--admin-key', 'two words'], {}, '--admin-key: must be'],
    [['--ice-server', 'turn:127.0.0.1'], {}, /--ice-server.*needs user:password/],
    [['--dtls-cert', 'package.json'], {}, 'go together'],
    [['--dtls-cert', 'package.json', '--dtls-key', 'package.json'], {}, 'not in PEM form'],
    [['--interceptor', 'dist/shared/link.js'], {}, 'default export is not a function'],
    [['--data-dir', 'package.json/data'], {}, '--data-dir'],
  ])('%j %j', async (args, env, message, command) => {
    expect(await failure(args, env, command)).toMatch(message);
  });
});
