import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { CHANNEL, channelTo, errorOf, OVER_UDP, turnMessage } from '../../../test/clients/turn.ts';
import { DropCounter } from '../../net/drop-counter.ts';
import { uint } from '../bytes.ts';
import { unlessMalformed } from '../malformed.ts';
import { readEndpoint } from '../stun/address.ts';
import { parseStun } from '../stun/message.ts';
import { LIFETIME_MS } from './allocation.ts';
import { LOGIN_LIFETIME_MS, NONCE_PERIOD_MS } from './logins.ts';
import { CLASS, METHOD, TURN_ATTRIBUTE, writeChannelData } from './message.ts';
import {
  AllocationQuota,
  MAX_ALLOCATIONS,
  MAX_REQUESTS_PER_SECOND,
  MAX_UNPROVED_REPLIES_PER_SECOND,
} from './quotas.ts';
import { TurnResponder } from './responder.ts';

const OWN = { address: '192.0.2.1', port: 8189 };
const OWN_IPV6 = { address: '2001:db8::1', port: 8189 };
const DATA = Buffer.from('hello');

/** A server on simulated time, with no socket. */
function rig() {
  const server = { nowMs: 0, sessions: new Set(['one']), passed: [], held: new Set(), drops: new DropCounter() };
  const responder = new TurnResponder({
    drops: server.drops,
    port: OWN.port,
    addresses: () => [OWN.address, '2001:DB8:0::1'],
    hasSession: (id) => server.sessions.has(id),
    onAllocated: (_, allocation) => server.held.add(allocation),
    onData: (_client, _allocation, own, data) => server.passed.push(`${own.address} ${data}`),
    onReleased: (_, allocation) => server.held.delete(allocation),
  });
  const issue = (sessionId = 'one') => responder.logins.issue(sessionId, server.nowMs);
  let clients = 0;

  function connect(login = issue()) {
    const replies = [];
    const remote = { address: '198.51.100.7', port: ++clients };
    const end = { key: `${clients}`, remote, isConnection: false, send: (reply) => replies.push(parseStun(reply)) > 0 };
    const send = (message) => responder.receive(message, end, server.nowMs);
    send(turnMessage(METHOD.allocate, OVER_UDP));
    const client = { login, challenge: replies.pop(), replies, send };
    /** The error, or nothing if there was no reply. */
    client.ask = (method, fields) => {
      replies.length = 0;
      send(turnMessage(METHOD[method], fields, client));
      return replies[0] && errorOf(replies[0]);
    };
    client.indicate = (peer) => send(turnMessage(METHOD.send + CLASS.indication, { peer, data: DATA }));
    return client;
  }
  function allocated() {
    const client = connect();
    expect(client.ask('allocate', OVER_UDP)).toBe(0);
    return client;
  }
  function wait(ms) {
    server.nowMs += ms;
    responder.sweep(server.nowMs);
  }
  return Object.assign(server, { issue, connect, allocated, wait });
}

test('data reaches the own port by indication and by channel, once it is permitted', () => {
  const server = rig();
  const client = server.allocated();
  const [allocation] = server.held;
  client.indicate(OWN);
  client.send(writeChannelData(CHANNEL, DATA));
  expect([server.passed, allocation.wrap(DATA, OWN)]).toEqual([[], undefined]);

  expect(client.ask('createPermission', { peer: OWN_IPV6 })).toBe(0);
  client.indicate(OWN_IPV6);
  const { attributes, transactionId } = parseStun(allocation.wrap(DATA, OWN_IPV6));
  expect(readEndpoint(attributes.get(TURN_ATTRIBUTE.xorPeerAddress), transactionId)).toEqual(OWN_IPV6);
  expect(client.ask('channelBind', channelTo(OWN))).toBe(0);
  client.send(writeChannelData(CHANNEL, DATA));
  expect(server.passed).toEqual(['2001:db8::1 hello', '192.0.2.1 hello']);
  expect(allocation.wrap(DATA, OWN)).toEqual(writeChannelData(CHANNEL, DATA));
});

test('no other address and no other port is a peer', () => {
  const server = rig();
  const client = server.allocated();
  const [otherAddress, otherPort] = [
    { ...OWN, address: '192.0.2.2' },
    { ...OWN, port: 8190 },
  ];
  expect(client.ask('createPermission', { peer: otherAddress })).toBe(403);
  expect(client.ask('createPermission', { peer: OWN })).toBe(0);
  for (const peer of [otherAddress, otherPort]) {
    expect(client.ask('channelBind', channelTo(peer))).toBe(403);
    client.indicate(peer);
  }
  expect([server.passed, server.drops.totals()['turn-not-permitted']]).toEqual([[], 2]);
});

test('a login is good only if this server issued it, and a nonce only for its client and its time', () => {
  const server = rig();
  expect(errorOf(server.connect().challenge)).toBe(401);
  for (const login of [rig().issue(), { ...server.issue(), username: '9999999999:one' }])
    expect(server.connect(login).ask('allocate', OVER_UDP)).toBe(401);
  const client = Object.assign(server.connect(), { challenge: server.connect().challenge });
  expect(client.ask('allocate', OVER_UDP)).toBe(438);
  [client.challenge] = client.replies;
  server.wait(2 * NONCE_PERIOD_MS);
  expect(client.ask('allocate', OVER_UDP)).toBe(438);
  [client.challenge] = client.replies;
  expect(client.ask('allocate', OVER_UDP)).toBe(0);
});

test('past its minute, a login and its allocations end with its session', () => {
  const server = rig();
  const client = server.allocated();
  server.wait(LOGIN_LIFETIME_MS);
  expect(client.ask('refresh')).toBe(0);
  server.sessions.clear();
  server.wait(1);
  expect([server.held.size, client.ask('allocate', OVER_UDP)]).toEqual([0, 401]);
});

test('a permission and an allocation last until they are no longer refreshed', () => {
  const server = rig();
  const client = server.allocated();
  client.ask('createPermission', { peer: OWN });
  server.wait(LIFETIME_MS.permission);
  client.indicate(OWN);
  expect([server.passed, client.ask('refresh')]).toEqual([[], 0]);
  server.wait(LIFETIME_MS.allocation - 1);
  expect(server.held.size).toBe(1);
  server.wait(1);
  expect([server.held.size, client.ask('refresh')]).toEqual([0, 437]);
});

test('a repeated request gets the same allocation, and a lifetime of 0 frees it', () => {
  const server = rig();
  const client = server.connect();
  const request = { ...OVER_UDP, transactionId: Buffer.alloc(12, 1) };
  expect([request, request, OVER_UDP].map((fields) => client.ask('allocate', fields))).toEqual([0, 0, 437]);
  expect(server.held.size).toBe(1);
  expect([client.ask('refresh', { lifetime: uint(4, 0) }), server.held.size]).toEqual([0, 0]);
});

test('what cannot be granted gets the error that RFC 8656 gives it', () => {
  const server = rig();
  const allocate = (fields) => server.connect().ask('allocate', fields);
  expect(allocate({})).toBe(400);
  expect(allocate({ requestedTransport: Buffer.of(6, 0, 0, 0) })).toBe(442);
  expect(allocate({ ...OVER_UDP, requestedAddressFamily: Buffer.of(3, 0, 0, 0) })).toBe(440);
  expect(allocate({ ...OVER_UDP, evenPort: Buffer.of(0x80) })).toBe(508);
  expect(allocate({ ...OVER_UDP, 100: DATA })).toBe(420);
  const client = server.allocated();
  const bindings = [channelTo(OWN, 1), channelTo(), channelTo(OWN), channelTo(OWN_IPV6), channelTo(OWN, CHANNEL + 1)];
  expect(bindings.map((fields) => client.ask('channelBind', fields))).toEqual([400, 400, 0, 400, 400]);
  client.login = server.issue('two');
  expect(client.ask('refresh')).toBe(441);
});

test('allocations are bounded for a login, for an address and in all', () => {
  const server = rig();
  const clients = Array.from({ length: MAX_ALLOCATIONS.forOneLogin }, server.allocated);
  expect(server.connect().ask('allocate', OVER_UDP)).toBe(486);
  clients[0].ask('refresh', { lifetime: uint(4, 0) });
  server.allocated();

  const quota = new AllocationQuota();
  const granted = (count, addressOf) =>
    Array.from({ length: count }, (_, n) => quota.take(`${n}`, addressOf(n))).filter((error) => !error).length;
  expect(granted(2_000, (n) => `2001:db8::${n}`)).toBe(MAX_ALLOCATIONS.fromOneAddress);
  expect(granted(20_000, (n) => `192.0.2.${n % 200}`)).toBe(MAX_ALLOCATIONS.all - MAX_ALLOCATIONS.fromOneAddress);
});

test('replies are rationed by the second, to strangers and to logins', () => {
  const server = rig();
  const client = server.allocated();
  const answered = (method) => {
    server.wait(1_000);
    return Array.from({ length: 300 }, () => client.ask(method)).filter((error) => error === 0).length;
  };
  expect(answered('binding')).toBe(MAX_UNPROVED_REPLIES_PER_SECOND.each);
  expect(answered('refresh')).toBe(MAX_REQUESTS_PER_SECOND.each);
});

test('signed requests with any attributes are answered or found malformed, and pass no data', async () => {
  const server = rig();
  const value = fc.uint8Array({ maxLength: 20 }).map((array) => Buffer.from(array));
  const fields = fc.dictionary(fc.constantFrom(...Object.keys(TURN_ATTRIBUTE)), value, { maxKeys: 3 });
  await fc.assert(
    fc.property(fc.constantFrom(...Object.values(METHOD), 0x16), fields, (type, given) => {
      server.wait(LIFETIME_MS.allocation);
      const client = server.allocated();
      unlessMalformed(() => client.send(turnMessage(type, given, client)));
      expect(server.passed).toEqual([]);
    }),
  );
});
