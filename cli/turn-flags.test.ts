import { expect, test } from 'vitest';
import { opensslPem } from '../test/harness/certificates.ts';
import { readFlags } from './flags.ts';
import { turnFlags, turnOf, turnOfWorker } from './turn-flags.ts';

const pairFor = (names, pem = opensslPem('ec', names)) => ({ certificate: pem, key: pem });
const [ONE_NAME, WILDCARD] = [pairFor('DNS:a.example.org'), pairFor('DNS:*.example.org')];

function read(given, tls) {
  const warnings = [];
  const flags = { ...readFlags(turnFlags, given, {}), publicIp: [] };
  const turn = turnOf(flags, tls, { warn: (text) => warnings.push(text) });
  return { ...turn, ports: turn.listeners.map(({ port }) => port), warnings };
}

test('TURN over TLS comes with a certificate whose name is known', () => {
  expect(read({})).toMatchObject({ ports: [3478], warnings: [] });
  expect(read({}, ONE_NAME)).toMatchObject({ ports: [3478, 5349], hostName: 'a.example.org' });
  expect(read({}, WILDCARD)).toMatchObject({ ports: [3478], warnings: [expect.stringContaining('--turns-host')] });
  expect(read({ turnsHost: 'b.example.org', turnPort: 'off' }, WILDCARD)).toMatchObject({ ports: [5349] });
});

test('if it was asked for and cannot be had, the cause is named', () => {
  expect(() => read({ turnsPort: '443' })).toThrow('--tls-cert');
  expect(() => read({ turnsHost: 'b.example.org' }, ONE_NAME)).toThrow('a name that the certificate is for');
  expect(() => read({ turnsHost: 'a.example.org:443' }, ONE_NAME)).toThrow('with no port');
});

test('a further worker has one port of each kind that the first has', () => {
  const portsOf = (given, webrtcPort) =>
    turnOfWorker(read(given, ONE_NAME), webrtcPort).listeners.map(({ port }) => port);
  expect(portsOf({ turnsPort: '443,5349' }, 8201)).toEqual([8301, 8401]);
  expect(portsOf({ turnsPort: 'off' }, 0)).toEqual([0]);
});
