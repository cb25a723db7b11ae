import { expect, test } from 'vitest';
import { addressBytes, reachableAddresses } from './addresses.ts';

test('real addresses are advertised best first, without bridges, loopback or link-local ones', () => {
  const machine = {
    lo: ['127.0.0.1', '::1'],
    docker0: ['172.17.0.1'],
    'br-0123456789ab': ['172.18.0.1'],
    virbr0: ['192.168.122.1'],
    tailscale0: ['100.64.0.7'],
    wlan0: ['fd00::2', 'fe80::1', '192.168.1.20', '169.254.3.3'],
    br0: ['2001:db8::2', '203.0.113.5'],
  };
  const interfaces = Object.fromEntries(
    Object.entries(machine).map(([name, list]) => [name, list.map((address) => ({ address }))]),
  );
  expect(reachableAddresses(interfaces)).toEqual([
    '203.0.113.5',
    '192.168.1.20',
    '100.64.0.7',
    '2001:db8::2',
    'fd00::2',
  ]);
});

test.each([
  ['192.0.2.1', 'c0000201'],
  ['::1', '00000000000000000000000000000001'],
  ['2001:db8::', '20010db8000000000000000000000000'],
  ['::ffff:192.0.2.1', '00000000000000000000ffffc0000201'],
  ['fe80::1:2%eth0', 'fe800000000000000000000000010002'],
  ['1:2:3:4:5:6:7:8', '00010002000300040005000600070008'],
])('%s in bytes', (address, hex) => {
  expect(addressBytes(address).toString('hex')).toBe(hex);
});
