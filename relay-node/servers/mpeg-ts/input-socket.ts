import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { UdpInput } from '../../../shared/feeds.ts';
import { isEveryAddress } from '../../net/addresses.ts';
import { resolveHost, UdpSocket } from '../../net/udp-socket.ts';

const MULTICAST = /^(2(2[4-9]|3\d)\.|ff[\da-f]{2}:)/i;

/** `host` stands in for an interface that is not named. Rejects with an error whose message says what is wrong. */
export async function openInputSocket(input: UdpInput, host: string | undefined): Promise<UdpSocket> {
  const { port, group } = input;
  const place = input.interface ?? (host && (await resolveHost(host)));
  if (!group) return place ? UdpSocket.open({ address: addressOf(place), port }) : openEverywhere(port);
  if (!isIP(group) || !MULTICAST.test(group)) throw new Error(`${group} is not a multicast address`);
  if (!place || isEveryAddress(place)) return UdpSocket.join({ address: group, port });
  const [name, addresses] = interfaceOf(place);
  const through = isIPv6(group) ? `::%${name}` : addresses.find((address) => !isIPv6(address));
  if (!through) throw new Error(`${name} has no IPv4 address`);
  return UdpSocket.join({ address: group, port }, through);
}

/** One socket takes both families, where the machine has both. */
function openEverywhere(port: number): Promise<UdpSocket> {
  return UdpSocket.open({ address: '::', port }).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EAFNOSUPPORT' && error.code !== 'EADDRNOTAVAIL') throw error;
    return UdpSocket.open({ address: '0.0.0.0', port });
  });
}

/** Of an interface, the first that is IPv4, or else the first. */
function addressOf(place: string): string {
  if (isIP(place)) return place;
  const [, addresses] = interfaceOf(place);
  return addresses.find((address) => !isIPv6(address)) ?? `${addresses[0]}%${place}`;
}

/** By its name, or by one of its addresses. */
function interfaceOf(place: string): [name: string, addresses: string[]] {
  for (const [name, entries = []] of Object.entries(networkInterfaces())) {
    const addresses = entries.map(({ address }) => address);
    if (name === place || addresses.includes(place)) return [name, addresses];
  }
  throw new Error(`no interface that is up has the name or the address ${place}`);
}
