import { isIP } from 'node:net';
import type { Door } from '../../shared/cascade.ts';
import type { Destination } from '../kernel/send-kernel.ts';
import { UdpSocket } from '../net/udp-socket.ts';

const WILDCARDS = [
  { family: 4, address: '0.0.0.0' },
  { family: 6, address: '::' },
] as const;

export type Way = Destination & { readonly socket: UdpSocket };

/** A way to each address of a door that this machine has a socket for. The caller closes the sockets. */
export async function openWaysTo({ addresses, port }: Door): Promise<Way[]> {
  const ways = WILDCARDS.map(async ({ family, address: wildcard }) => {
    const own = addresses.filter((address) => isIP(address) === family);
    // A machine without IPv6 can still reach the rest.
    const socket = own.length > 0 && (await UdpSocket.open({ address: wildcard, port: 0 }).catch(() => undefined));
    return socket ? own.map((address) => ({ socket, address, port })) : [];
  });
  return (await Promise.all(ways)).flat();
}
