import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bindingRequest, GCM } from '../../../test/clients/probe.ts';
import { DropCounter } from '../../net/drop-counter.ts';
import { DtlsConnection } from '../../protocols/dtls/connection.ts';
import { fingerprintOf, generateIdentity } from '../../protocols/dtls/identity.ts';
import { CONSENT_TIMEOUT_MS, MAX_PATHS } from '../../protocols/ice/lite-agent.ts';
import { serializeRtp } from '../../protocols/rtp/packet.ts';
import { SrtpSender } from '../../protocols/srtp/sender.ts';
import { Demultiplexer } from './demultiplexer.ts';
import { MAX_RTCP_BYTES_PER_SECOND, Transport } from './transport.ts';

const identity = generateIdentity();
const DTLS = { identity, fingerprints: [fingerprintOf(identity.certificate)], srtpProfiles: [GCM] };

/** A transport on fake timers and a fake socket, and a peer that can come from any port. */
function rig() {
  vi.useFakeTimers();
  const drops = new DropCounter();
  const demultiplexer = new Demultiplexer(drops, pino({ enabled: false }));
  const outbox = [];
  const socket = { local: { address: '127.0.0.1' }, send: (datagram) => outbox.push(datagram) > 0 };
  const send = (datagram, port = 1) => demultiplexer.receive(datagram, { address: '127.0.0.1', port }, socket);
  const ended = [];
  const received = [];
  const transport = new Transport(
    { demultiplexer, drops, dtls: { ...DTLS, role: 'server' }, connectTimeoutMs: 8_000 },
    {
      onConnected() {},
      onPathChanged() {},
      onRtp: (packet) => received.push(packet),
      onRtcp: (packets) => received.push(...packets),
      onEnded: ({ code }) => ended.push(code),
    },
  );
  onTestFinished(() => {
    transport.close();
    vi.useRealTimers();
  });
  const check = (port, { ufrag, password } = transport.credentials) =>
    send(bindingRequest(`${ufrag}:peer`, password), port);
  let srtp;
  function connect() {
    const onConnected = ({ local }) => {
      srtp = new SrtpSender(local);
    };
    const peer = new DtlsConnection({ ...DTLS, role: 'client' }, { onDatagram: send, onConnected });
    check();
    outbox.length = 0;
    peer.start(0);
    while (outbox.length > 0) peer.receive(outbox.shift(), 0);
  }
  const fields = { marker: false, payloadType: 96, timestamp: 0, ssrc: 1, extensions: [], payload: Buffer.of(1) };
  const media = (index) => srtp.sealRtp(serializeRtp({ ...fields, sequenceNumber: index }), index);
  return {
    transport,
    drops,
    outbox,
    ended,
    received,
    send,
    check,
    connect,
    media,
    rtcp: (plain) => srtp.sealRtcp(plain),
  };
}

test.each([
  ['checks', ({ check }) => check()],
  ['media alone', ({ send, media }, turn) => send(media(turn))],
])('%s keep consent, and it expires 30 s after the last', (_, refresh) => {
  const peer = rig();
  peer.connect();
  for (let turn = 0; turn < 4; turn++) {
    vi.advanceTimersByTime(CONSENT_TIMEOUT_MS - 100);
    refresh(peer, turn);
  }
  vi.advanceTimersByTime(CONSENT_TIMEOUT_MS - 100);
  expect(peer.ended).toEqual([]);
  vi.advanceTimersByTime(200);
  expect(peer.ended).toEqual(['consent-expired']);
});

test('forged checks and replayed media get no reply, keep no consent and move no path', () => {
  const { transport, drops, outbox, ended, send, check, connect, media } = rig();
  connect();
  send(media(1));
  vi.advanceTimersByTime(CONSENT_TIMEOUT_MS - 100);
  check(2, { ...transport.credentials, password: 'wrong' });
  check(2, { ufrag: 'unknown', password: 'wrong' });
  send(media(1));
  send(media(2), 2);
  vi.advanceTimersByTime(200);
  expect([outbox, transport.path.port, ended]).toEqual([[], 1, ['consent-expired']]);
  expect(drops.totals()).toEqual({ 'stun-unauthentic': 1, 'no-session': 2, 'srtp-replayed': 1 });
});

test('it follows a nomination, and media, from one validated path to another, and remembers only so many', () => {
  const { transport, received, send, check, connect, media } = rig();
  connect();
  check(2);
  expect(transport.path.port).toBe(2);
  send(media(1), 1);
  expect(transport.path.port).toBe(1);
  for (let port = 10; port < 10 + MAX_PATHS; port++) check(port);
  send(media(2), 2);
  send(media(3), 10);
  expect(received.map(({ sequenceNumber }) => sequenceNumber)).toEqual([1, 3]);
});

test('after an ICE restart media goes on, and only the new credentials are answered', () => {
  const { transport, outbox, received, send, check, connect, media } = rig();
  connect();
  const old = transport.credentials;
  transport.restartIce();
  send(media(1));
  check(2, old);
  expect([received.length, outbox.length]).toEqual([1, 0]);
  check(2);
  expect([transport.path.port, outbox.length]).toEqual([2, 1]);
});

test.each([
  ['ice-timeout', () => {}],
  ['dtls-timeout', ({ check }) => check()],
])('a peer that stalls ends in %s', (code, act) => {
  const peer = rig();
  act(peer);
  vi.advanceTimersByTime(8_000);
  expect(peer.ended).toEqual([code]);
});

test('closing leaves no timer and no route', () => {
  const { transport, drops, send, check, connect, media } = rig();
  connect();
  transport.close();
  check();
  send(media(1));
  expect([vi.getTimerCount(), drops.totals()]).toEqual([0, { 'no-session': 2 }]);
});

test('RTCP beyond its rate is dropped until time has passed', () => {
  const { drops, received, send, connect, rtcp } = rig();
  connect();
  const kilobyte = Buffer.concat([Buffer.of(0x80, 204, 0, 249)], 1_000);
  // The last overdraws it.
  const allowed = MAX_RTCP_BYTES_PER_SECOND / 1_000 + 1;
  for (let n = 0; n < allowed + 5; n++) send(rtcp(kilobyte));
  vi.advanceTimersByTime(1_000);
  send(rtcp(kilobyte));
  expect([received.length, drops.totals()]).toEqual([allowed + 1, { 'rtcp-over-rate': 5 }]);
});
