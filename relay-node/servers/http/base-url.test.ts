import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { opensslPem } from '../../../test/harness/certificates.ts';
import { baseUrlFor } from './base-url.ts';

const remote = { bound: [], advertised: ['203.0.113.7'], isBesideEdge: false, port: 8788 };
const secureAs = (names) => ({ port: 8789, certificate: new X509Certificate(opensslPem('ec', names)) });

test.each([
  ['a relay of a fleet, at its address', 'https://edge.test', {}, 'http://203.0.113.7:8788'],
  ['an address of IPv6', 'https://edge.test', { advertised: ['2001:db8::1'] }, 'http://[2001:db8::1]:8788'],
  ['beside the edge, at the name that led there', 'http://box.lan', { isBesideEdge: true }, 'http://box.lan:8788'],
  ['on loopback alone, there', 'http://box.lan', { isBesideEdge: true, bound: ['127.0.0.1'] }, 'http://127.0.0.1:8788'],
  ['on one address, there', 'https://edge.test', { bound: ['127.0.0.1', '10.0.0.2'] }, 'http://10.0.0.2:8788'],
  ['behind a proxy, there', 'http://edge.test', { publicUrl: 'https://cdn.test/r1/' }, 'https://cdn.test/r1'],
  ['with a certificate, at its name', 'https://edge.test', { secure: secureAs('DNS:r1.test') }, 'https://r1.test:8789'],
  ['with one for its address', 'https://edge.test', { secure: secureAs('IP:203.0.113.7') }, 'https://203.0.113.7:8789'],
  [
    'with one of many names, at none',
    'https://a.test',
    { secure: secureAs('DNS:a.test,DNS:b.test') },
    'http://203.0.113.7:8788',
  ],
  [
    'with a wildcard, beside the edge',
    'https://a.example.test',
    { isBesideEdge: true, secure: secureAs('DNS:*.example.test') },
    'https://a.example.test:8789',
  ],
  ['a viewer without TLS, without', 'http://edge.test', { secure: secureAs('DNS:r1.test') }, 'http://203.0.113.7:8788'],
])('%s', (_, edgeUrl, whereabouts, expected) => {
  const { hostname, protocol } = new URL(edgeUrl);
  expect(baseUrlFor({ hostname, isSecure: protocol === 'https:' }, { ...remote, ...whereabouts })).toBe(expected);
});
