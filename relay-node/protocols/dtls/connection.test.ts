import * as fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { opensslPem } from '../../../test/harness/certificates.ts';
import { seededRandom } from '../../../test/harness/lossy-link.ts';
import { MalformedError } from '../malformed.ts';
import { clientHandshake } from './client-handshake.ts';
import { DtlsConnection } from './connection.ts';
import { MAX_MESSAGE_BYTES, serializeFragment } from './fragments.ts';
import { Conversation } from './handshake.ts';
import { fingerprintOf, generateIdentity, loadIdentity } from './identity.ts';
import { MESSAGE } from './messages.ts';
import { CONTENT, parseRecords, RecordLayer } from './records.ts';
import { serverHandshake } from './server-handshake.ts';

const ROLES = ['client', 'server'];
const PROFILES = ['AEAD_AES_128_GCM', 'AES_CM_128_HMAC_SHA1_80'];
const SMALL = { client: generateIdentity(), server: generateIdentity() };
const rsaPem = opensslPem('rsa:4096');
const LARGE = { client: loadIdentity(rsaPem, rsaPem), server: loadIdentity(rsaPem, rsaPem) };
const other = (role) => (role === 'client' ? 'server' : 'client');

function optionsFor(role, identities = SMALL) {
  const fingerprints = [fingerprintOf(identities[other(role)].certificate)];
  return { role, identity: identities[role], fingerprints, srtpProfiles: PROFILES };
}

/** Two ends on simulated time. `delays` gives the delay of each copy of a datagram that arrives. */
function simulate({ identities, overrides = {}, delays = () => [5] } = {}) {
  const world = { nowMs: 0, run };
  const inFlight = [];
  for (const role of ROLES) {
    const end = { sent: [], closed: [] };
    end.connection = new DtlsConnection(
      { ...optionsFor(role, identities), ...overrides[role] },
      {
        onDatagram(datagram) {
          end.sent.push({ datagram, atMs: world.nowMs });
          for (const delay of delays(role, datagram))
            inFlight.push({ to: other(role), datagram, atMs: world.nowMs + delay });
        },
        onConnected: (keys) => Object.assign(end, { keys }),
        onClosed: (failure) => end.closed.push(failure ?? 'close_notify'),
      },
    );
    world[role] = end;
  }
  function run(durationMs) {
    for (const endMs = world.nowMs + durationMs; world.nowMs < endMs; world.nowMs++) {
      for (const { to, datagram } of inFlight.filter(({ atMs }) => atMs === world.nowMs)) {
        world[to].connection.receive(datagram, world.nowMs);
      }
      for (const role of ROLES) world[role].connection.handleTimeout(world.nowMs);
    }
    return world;
  }
  for (const role of ROLES) world[role].connection.start(0);
  return world;
}

function expectAgreement({ client, server }) {
  expect(client.keys).toBeDefined();
  expect(server.keys).toEqual({ local: client.keys.remote, remote: client.keys.local });
  expect([...client.closed, ...server.closed]).toEqual([]);
}

const plainRecord = (type, content) => new RecordLayer().pack([{ type, epoch: 0, content }])[0];

describe('authentication', () => {
  test.each(ROLES)('a %s refuses a certificate that is not the one in the SDP', (role) => {
    const world = simulate({ overrides: { [other(role)]: { identity: generateIdentity() } } }).run(100);
    expect(world[role].closed).toEqual([expect.stringContaining('does not match the fingerprint')]);
    expect(world[other(role)].closed).toEqual([expect.stringContaining('bad_certificate')]);
    expect(world[role].keys).toBeUndefined();
  });

  test.each([
    ['server', 'CertificateVerify'],
    ['client', 'ServerKeyExchange'],
  ])('a %s refuses the right certificate without its key, by %s', (role, message) => {
    const identity = { certificate: SMALL[other(role)].certificate, privateKey: generateIdentity().privateKey };
    const world = simulate({ overrides: { [other(role)]: { identity } } }).run(100);
    expect(world[role].closed).toEqual([`the signature in ${message} is wrong`]);
    expect(world[role].keys).toBeUndefined();
  });

  /** Runs the two roles against each other, message by message, with `alter` in between. */
  function converse(alter) {
    const peers = { client: new Conversation(), server: new Conversation() };
    const steps = {
      client: clientHandshake(peers.client, optionsFor('client')),
      server: serverHandshake(peers.server, optionsFor('server')),
    };
    for (const role of ROLES) steps[role].next();
    for (const from of [...ROLES, ...ROLES]) {
      for (const message of peers[from].takeFlight().flatMap((sent) => alter(from, sent)))
        steps[other(from)].next(message);
    }
  }
  const replacing = (role, name, replace) => (from, message) =>
    from === role && message.type === MESSAGE[name] ? replace(message) : message;

  test.each(ROLES)("a %s's wrong Finished is refused", (role) => {
    const wrong = replacing(role, 'Finished', (message) => ({ ...message, body: Buffer.alloc(12) }));
    expect(() => converse(wrong)).toThrow('Finished does not match');
  });

  test.each(ROLES)("a %s's Finished is refused in the clear", (role) => {
    expect(() => converse(replacing(role, 'Finished', (message) => ({ ...message, epoch: 0 })))).toThrow('in epoch 0');
  });

  test.each(['Certificate', 'CertificateVerify'])('a client cannot leave out %s', (name) => {
    expect(() => converse(replacing('client', name, () => []))).toThrow(`expected ${name},`);
  });

  test('a client cannot send an empty certificate list', () => {
    const empty = replacing('client', 'Certificate', (message) => ({ ...message, body: Buffer.alloc(3) }));
    expect(() => converse(empty)).toThrow('showed no certificate');
  });
});

describe('negotiation', () => {
  test("the server's preference decides the SRTP profile", () => {
    const world = simulate({ overrides: { client: { srtpProfiles: PROFILES.toReversed() } } }).run(100);
    expectAgreement(world);
    expect(world.client.keys.local.profile).toBe(PROFILES[0]);
  });

  test('having no SRTP profile in common is named as the cause', () => {
    const overrides = { client: { srtpProfiles: [PROFILES[0]] }, server: { srtpProfiles: [PROFILES[1]] } };
    expect(simulate({ overrides }).run(100).server.closed).toEqual([expect.stringContaining('for SRTP')]);
  });
});

describe('an unreliable path', () => {
  test('with RSA-4096 certificates, no datagram exceeds 1,200 bytes and no record number repeats', () => {
    const world = simulate({ identities: LARGE, delays: () => [60] }).run(1_000);
    expectAgreement(world);
    expect(LARGE.server.certificate.length).toBeGreaterThan(1200);
    for (const role of ROLES) {
      const datagrams = world[role].sent.map(({ datagram }) => datagram);
      expect(Math.max(...datagrams.map(({ length }) => length))).toBeLessThanOrEqual(1200);
      const numbers = datagrams.flatMap(parseRecords).map(({ epoch, sequence }) => `${epoch} ${sequence}`);
      expect(new Set(numbers).size).toBe(numbers.length);
    }
  });

  test('a flight is sent again after 50 ms, then at doubling intervals', () => {
    const { client } = simulate({ delays: () => [] }).run(2_000);
    expect(client.sent.map(({ atMs }) => atMs)).toEqual([0, 50, 150, 350, 750, 1550]);
  });

  test('flights that arrive back to front connect without a retransmission', () => {
    let delay = 20;
    const world = simulate({ identities: LARGE, delays: () => [delay--] }).run(1_000);
    expectAgreement(world);
    expect(world.server.sent.length).toBe(simulate({ identities: LARGE }).run(1_000).server.sent.length);
  });

  test("the server's last flight is repeated if the client missed it", () => {
    let lost = 0;
    const isLast = (role, datagram) => role === 'server' && datagram[0] === CONTENT.changeCipherSpec;
    expectAgreement(
      simulate({ delays: (role, datagram) => (isLast(role, datagram) && lost++ < 3 ? [] : [5]) }).run(1_000),
    );
    expect(lost).toBe(4);
  });

  test.each(Array.from({ length: 20 }, (_, seed) => seed))(
    '30% loss, with repeats and reordering, connects (seed %i)',
    (seed) => {
      const random = seededRandom(seed);
      const delays = () =>
        [random(), random()].slice(random() < 0.3 ? 0 : 1).map((share) => 1 + Math.floor(80 * share));
      expectAgreement(simulate({ identities: LARGE, delays: () => (random() < 0.3 ? [] : delays()) }).run(30_000));
    },
  );
});

describe('once connected', () => {
  test.each(ROLES)('close_notify from the %s ends the other side at once', (role) => {
    const world = simulate().run(100);
    world[role].connection.close();
    expect(world.run(6)[other(role)].closed).toEqual(['close_notify']);
  });

  test('an encrypted fatal alert ends it, and a replayed record does nothing', () => {
    const [writer, reader] = [new RecordLayer(), new RecordLayer()];
    const key = { key: Buffer.alloc(16, 1), salt: Buffer.alloc(4, 2) };
    for (const layer of [writer, reader]) layer.setKeys(key, key);
    const alert = { type: CONTENT.alert, epoch: 1, content: Buffer.of(2, 80) };
    const [record] = parseRecords(writer.pack([alert])[0]);
    expect([reader.open(record), reader.open(record)]).toEqual([alert, undefined]);

    const setKeys = vi.spyOn(RecordLayer.prototype, 'setKeys');
    const world = simulate().run(100);
    world.server.connection.receive(setKeys.mock.contexts[0].pack([alert])[0], 100);
    setKeys.mockRestore();
    expect(world.server.closed).toEqual(['the peer sent the fatal alert internal_error']);
  });

  test.each(ROLES)('a %s ignores unencrypted alerts and a new ClientHello', (role) => {
    const world = simulate().run(100);
    const sentBefore = world[role].sent.length;
    const forged = [Buffer.of(1, 0), Buffer.of(2, 40)].map((alert) => plainRecord(CONTENT.alert, alert));
    for (const datagram of [...forged, simulate().client.sent[0].datagram])
      world[role].connection.receive(datagram, 100);
    expectAgreement(world.run(500));
    expect(world[role].sent).toHaveLength(sentBefore);
  });
});

describe('bad input', () => {
  test('a message that claims to be huge is dropped, and the handshake goes on', () => {
    const world = simulate();
    const huge = serializeFragment({ type: 1, sequence: 0, body: Buffer.alloc(MAX_MESSAGE_BYTES + 1) }, 0, 10);
    expect(() => world.server.connection.receive(plainRecord(CONTENT.handshake, huge), 0)).toThrow(MalformedError);
    expectAgreement(world.run(100));
  });

  test('a peer cannot make one handshake allocate without end', () => {
    const { connection } = simulate().server;
    const begin = (type) => serializeFragment({ type, sequence: 0, body: Buffer.alloc(MAX_MESSAGE_BYTES) }, 0, 0);
    const record = plainRecord(CONTENT.handshake, Buffer.concat([1, 2, 1, 2, 1].map(begin)));
    expect(() => connection.receive(record, 0)).toThrow('the handshake is too large');
  });

  test('a corrupted handshake ends in a typed error, a failure or agreement', async () => {
    const corruption = fc.record({ datagram: fc.nat(3), at: fc.nat(900), mask: fc.integer({ min: 1, max: 255 }) });
    const property = fc.property(corruption, ({ datagram: target, at, mask }) => {
      let count = 0;
      const delays = (_, datagram) => {
        if (count++ === target) datagram[at % datagram.length] ^= mask;
        return [1];
      };
      try {
        const { client, server } = simulate({ delays }).run(60);
        if (client.keys && server.keys) expect(client.keys.local).toEqual(server.keys.remote);
      } catch (error) {
        expect(error).toBeInstanceOf(MalformedError);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });
});
