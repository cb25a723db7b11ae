import { expect, test } from 'vitest';
import { parseIceServers } from './ice-servers.ts';

test('a list is read however it is separated', () => {
  expect(parseIceServers(' STUN:example.org ,\r\n turns:17%3Ame:p@ss@[2001:db8::1]:5349?transport=tcp,')).toEqual([
    { url: 'stun:example.org' },
    { url: 'turns:[2001:db8::1]:5349?transport=tcp', login: { username: '17:me', credential: 'p@ss' } },
  ]);
});

test('a shared secret is told from a password', () => {
  const secret = { url: 'turn:example.org', secret: 'a:b=' };
  expect(parseIceServers('turn:secret=a:b=@example.org turn:AUTH_SECRET:a:b=@example.org')).toEqual([secret, secret]);
});

test.each([
  ['turn:secrt=hidden@example.org', 'secret=…'],
  ['https://me:hidden@example.org', 'ICE server 1 is neither'],
  ['stun:a turn:me:hidden@b>;rel=x', 'ICE server 2 is neither'],
  ['turn:me:hidden%0D%0A@example.org', 'printable ASCII'],
  [Array(9).fill('stun:a').join(), 'at most 8'],
])('%s is refused without repeating the password', (list, cause) => {
  expect(() => parseIceServers(list)).toThrow(cause);
  expect(() => parseIceServers(list)).not.toThrow('hidden');
});
