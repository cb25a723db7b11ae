import { createHash, X509Certificate } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { readIceLinks } from '../../../shared/ice-headers.ts';
import { launchChromium, launchFirefox, openTab } from '../../clients/browser.ts';
import { makeOffer, postOffer } from '../../clients/offers.ts';
import { run } from '../../harness/process.ts';
import { millrace, startServer } from '../../harness/server.ts';
import { allowOnly, BEHIND_FIREWALL, buildNetwork, CLIENT_ADDRESS, isListening, RELAY } from './firewall.ts';

const PEM = process.env.NODE_EXTRA_CA_CERTS;
const EDGE = 'tcp dport { 8787, 8797 }';
const ANY = 'iifname eth0';
const NO_UDP = 'meta l4proto tcp';

let server;
beforeAll(async () => {
  buildNetwork();
  server = await serve('--port 8787 --webrtc-port 8189 --turn-port 3478 --turns-port 443');
});
afterAll(() => server?.stop());

function serve(flags) {
  const common = ['--host', '0.0.0.0', '--public-ip', RELAY.address, '--tls-cert', PEM, '--tls-key', PEM];
  return startServer([...common, '--rtmps-port', 'off', ...flags.split(' ')], { launcher: BEHIND_FIREWALL });
}

/** It is behind the firewall too, and may reach only the relay's address. */
async function startCoturn(...login) {
  const places = `--listening-ip ${RELAY.address} --relay-ip ${RELAY.address} --listening-port 3600`;
  const peers = `--denied-peer-ip 0.0.0.0-255.255.255.255 --allowed-peer-ip ${RELAY.address}`;
  const files = `-n --log-file stdout --pidfile ${join(tmpdir(), 'coturn.pid')} --db ${join(tmpdir(), 'coturn.db')}`;
  const flags = `${places} ${peers} ${files} --realm example --no-cli --no-tls --no-dtls`.split(' ');
  const [command, ...args] = [...BEHIND_FIREWALL, 'turnserver', ...flags, ...login];
  const coturn = run(command, args);
  onTestFinished(() => coturn.stop('SIGKILL'));
  await expect.poll(() => isListening(3600)).toBe(true);
}

const BROWSERS = {
  Chromium() {
    const key = new X509Certificate(readFileSync(PEM)).publicKey.export({ type: 'spki', format: 'der' });
    const trusted = `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`;
    return launchChromium({
      args: [trusted, `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${RELAY.name}, EXCLUDE ${RELAY.address}`],
    });
  },
  Firefox: () => launchFirefox({ prefs: { 'network.dns.disabled': false }, acceptInsecureCerts: true }),
};

describe.each(Object.keys(BROWSERS))('%s', (name) => {
  let browser;
  beforeAll(async () => {
    browser = await BROWSERS[name]();
  });
  afterAll(() => browser?.close());

  /** Publishes and plays through the pages. Returns the two sessions, once 90 pictures and some sound have been decoded. */
  async function publishAndPlay(at, settings, query = '') {
    const stream = await at.streamIn(settings);
    const publish = await openTab(browser, stream.publish + query);
    await (await publish.waitForSelector('button')).click();
    await expect.poll(() => at.sessions(stream.path)).toMatchObject([{ state: 'connected' }]);
    const watch = await openTab(browser, 'about:blank');
    await watch.evaluateOnNewDocument(() => {
      globalThis.RTCPeerConnection = class extends RTCPeerConnection {
        constructor(configuration) {
          super(configuration);
          globalThis.peer = this;
        }
      };
    });
    await watch.goto(stream.watch + query);
    const received = (kind, field) => () =>
      watch.evaluate(
        async (wanted, figure) => {
          const all = [...((await globalThis.peer?.getStats())?.values() ?? [])];
          return all.find((entry) => entry.type === 'inbound-rtp' && entry.kind === wanted)?.[figure] ?? 0;
        },
        kind,
        field,
      );
    await expect.poll(received('video', 'framesDecoded'), { interval: 250 }).toBeGreaterThan(90);
    await expect.poll(received('audio', 'packetsReceived')).toBeGreaterThan(20);
    expect(at.endings(stream.path)).toEqual([]);
    return at.sessions(stream.path);
  }

  test.each([
    ['with UDP blocked, by default', 'tcp', NO_UDP, ''],
    ['with only TCP 3478 open', 'turn-tcp', 'tcp dport 3478', '&transport=all'],
    ['with only TCP 443 open', 'turn-tls', 'tcp dport 443', '&transport=all'],
    ['with nothing blocked and transport=all', 'udp', ANY, '&transport=all'],
    ['with nothing blocked and transport=tcp', 'tcp', ANY, '&transport=tcp'],
    // Given several ways to the TURN server, Chromium may settle on any.
    ['with all UDP open and transport=relay', 'turn-udp', 'meta l4proto udp', '&transport=relay'],
  ])('%s, publishes and plays by %s', async (_, via, open, query) => {
    allowOnly(EDGE, open);
    expect(await publishAndPlay(server, {}, query)).toMatchObject([{ via }, { via }]);
  });

  test.each([
    ['a static login', 'me:pass', ['--lt-cred-mech', '--user', 'me:pass']],
    ['a shared secret', 'secret=s3cret', ['--use-auth-secret', '--static-auth-secret', 's3cret']],
  ])(
    "with an app's default of relay, goes through coturn with %s, though UDP to the relay is open",
    async (_, login, flags) => {
      allowOnly(EDGE, 'tcp dport 3600', 'udp dport 8189');
      await startCoturn(...flags);
      const settings = { transport: 'relay', iceServers: [`turn:${login}@${RELAY.address}:3600?transport=tcp`] };
      const fromCoturn = { via: 'udp', remoteAddress: expect.stringContaining(`${RELAY.address}:`) };
      expect(await publishAndPlay(server, settings)).toMatchObject([fromCoturn, fromCoturn]);
    },
  );

  test('with two workers, reaches each through its own TURN over TLS', async () => {
    allowOnly(EDGE, 'tcp dport { 5349, 8400 }');
    const crew = await serve('--port 8797 --webrtc-port 8190 --turn-port 3479 --workers 2 --max-sessions 1');
    onTestFinished(() => crew.stop());
    await expect
      .poll(async () => (await crew.api('/relays')).items.filter(({ connected }) => connected))
      .toHaveLength(2);
    const sessions = await publishAndPlay(crew, {}, '&transport=all');
    expect(sessions).toMatchObject([{ via: 'turn-tls' }, { via: 'turn-tls' }]);
    expect(sessions[0].relay).not.toBe(sessions[1].relay);
  });
});

describe("coturn's test client", () => {
  const CARRIERS = [
    ['UDP', '-p 3478'],
    ['TCP', '-p 3478 -t'],
    ['TLS', '-p 443 -t -S'],
  ];

  /** Sends five messages to a peer, and returns all that it printed. */
  async function sendTo(address, port, flags, alter = (login) => login) {
    allowOnly(ANY);
    const response = await postOffer(`${(await server.newStream()).whip}&transport=relay`, makeOffer('sendonly'));
    const { username, credential } = alter(readIceLinks(response.headers.get('Link'))[0].login);
    const args = `-v -c -n 5 -u ${username} -w ${credential} -e ${address} -r ${port} ${flags} ${RELAY.address}`;
    const client = run('turnutils_uclient', args.split(' '), { timeout: 30_000 });
    await client.exited;
    return client.output.stdout + client.output.stderr;
  }
  const dropped = async (cause) => (await server.dropped())[cause] ?? 0;

  test.each(CARRIERS)("over %s, allocates and reaches the relay's WebRTC port", async (_, flags) => {
    // Its messages are no WebRTC, so the port counts them among what it drops.
    const arrived = async () => (await dropped('unknown-protocol')) + (await dropped('malformed-stun'));
    const before = await arrived();
    // With channels, it would bind one to the next port too, and give up at the refusal.
    expect(await sendTo(RELAY.address, 8189, `${flags} -s`)).toMatch(/Received relay addr.*tot_send_msgs=5/s);
    expect(await arrived()).toBe(before + 5);
  });

  test.each(CARRIERS)('over %s, allocates and is refused a peer at another address', async (_, flags) => {
    const peer = createSocket('udp4').bind(0, CLIENT_ADDRESS);
    const heard = [];
    onTestFinished(() => peer.close());
    await once(
      peer.on('message', (message) => heard.push(message)),
      'listening',
    );
    for (const method of ['', ' -s']) {
      expect(await sendTo(CLIENT_ADDRESS, peer.address().port, flags + method)).toMatch(
        /Received relay addr.*error 403/s,
      );
    }
    expect(heard).toEqual([]);
  });

  test("reaches no other port at the relay's own address", async () => {
    const listen = `require('dgram').createSocket('udp4').on('message', () => console.log('heard')).bind(9000, () => console.log('up'))`;
    const [command, ...args] = [...BEHIND_FIREWALL, process.execPath, '-e', listen];
    const peer = run(command, args);
    onTestFinished(() => peer.stop());
    await peer.printed(/up/);
    expect(await sendTo(RELAY.address, 9000, '-p 3478')).toMatch(/Received relay addr.*error 403/s);
    // A permission is for an address, so it is the data that is turned away.
    const before = await dropped('turn-not-permitted');
    await sendTo(RELAY.address, 9000, '-p 3478 -s');
    expect([await dropped('turn-not-permitted'), peer.output.stdout]).toEqual([before + 5, 'up\n']);
  });

  test('gets no allocation with a wrong password', async () => {
    const printed = await sendTo(RELAY.address, 8189, '-p 3478', (login) => ({ ...login, credential: 'wrong' }));
    expect(printed).toContain('Cannot complete Allocation');
  });
});

test('with UDP blocked, the doctor says which ways are left', async () => {
  allowOnly(EDGE, 'tcp dport { 8189, 443 }');
  const doctor = millrace(['doctor', '--json', '--edge', server.url, '--api-key', server.adminKey]);
  await doctor.exited;
  const verdicts = JSON.parse(doctor.output.stdout).findings.map(({ step, verdict }) => `${step} ${verdict}`);
  expect(verdicts.slice(-5)).toEqual(['TCP ok', 'TURN warn', 'TURN warn', 'TURN ok', 'UDP fail']);
});
