import { BlockList } from 'node:net';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { isInRanges, rangeSchema, readAddress, subscriberOf } from './addresses.ts';

test.each([
  ['ipv4', 32, (bytes) => bytes.join('.')],
  [
    'ipv6',
    128,
    (bytes) =>
      new URL(
        `http://[${Buffer.from(bytes)
          .toString('hex')
          .replace(/.{4}(?!$)/g, '$&:')}]`,
      ).hostname.slice(1, -1),
  ],
])("%s ranges agree with Node's BlockList", async (family, bits, write) => {
  const bytes = fc.array(fc.constantFrom(0, 0, 1, 128, 254), { minLength: bits / 8, maxLength: bits / 8 });
  const agree = (base, length, bit) => {
    const neighbour = base.with(bit >> 3, base[bit >> 3] ^ (128 >> (bit % 8)));
    const list = new BlockList();
    list.addSubnet(write(base), length, family);
    expect(isInRanges(write(neighbour), [`${write(base)}/${length}`])).toBe(list.check(write(neighbour), family));
  };
  await fc.assert(fc.property(bytes, fc.nat(bits), fc.nat(bits - 1), agree), { numRuns: 500 });
});

test('an IPv4 client on an IPv6 socket is an IPv4 client', () => {
  expect(['::ffff:192.0.2.1', '[::FFFF:192.0.2.1]:80', ' 192.0.2.1:80'].map(readAddress)).toEqual(
    Array(3).fill('192.0.2.1'),
  );
  expect([isInRanges('::ffff:c000:201', ['192.0.2.0/24']), isInRanges('2001:db8::1', ['0.0.0.0/0'])]).toEqual([
    true,
    false,
  ]);
});

test('all of IPv6 does not include IPv4', () => {
  expect(['192.0.2.1', '2001:db8::1'].map((address) => isInRanges(address, ['::/0']))).toEqual([false, true]);
});

test('what is no address is in no range, and what is no range is refused', () => {
  expect([readAddress('unknown'), isInRanges('', ['::/0'])]).toEqual([undefined, false]);
  const accepted = ['10.0.0.0/', '10.0.0/8', '010.0.0.1', '::/129', '1.1.1.1/8/8', 'host', '::1'].filter(
    (text) => rangeSchema.safeParse(text).success,
  );
  expect(accepted).toEqual(['::1']);
});

test('one IPv6 network is one subscriber', () => {
  expect(new Set(['2001:db8::1', '2001:db8::ffff:2', '2001:db8:0:1::1'].map(subscriberOf)).size).toBe(2);
});
