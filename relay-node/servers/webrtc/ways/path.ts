import type { Destination } from '../../../kernel/send-kernel.ts';
import type { Conduit } from '../../../net/outlet.ts';
import type { Endpoint, UdpSocket } from '../../../net/udp-socket.ts';
import type { IcePath } from '../../../protocols/ice/lite-agent.ts';

/** How a client's packets reach the relay. Through another server's TURN, they come by `udp`. */
export const WAYS = ['udp', 'tcp', 'turn-udp', 'turn-tcp', 'turn-tls'] as const;
export type Way = (typeof WAYS)[number];

/** One way to and from one client. Its address and port are the client's. */
export interface Path extends IcePath, Destination {
  readonly way: Way;
  /** What has been sent on it and has not left, because TCP holds it back. Always 0 on UDP. */
  readonly backlogBytes: number;
  /** A session has validated it. It may say so again. */
  onTaken?(): void;
  /** That session has no more use for it. */
  onLeft?(): void;
}

export function pathTo({ address, port }: Endpoint, socket: UdpSocket): Path {
  const mapped = { address, port };
  return { key: keyOf(mapped, socket), way: 'udp', socket, address, port, mapped, backlogBytes: 0 };
}

export function pathThrough(conduit: Conduit, rest: Omit<Path, 'socket' | 'backlogBytes'>): Path {
  return {
    ...rest,
    socket: conduit,
    get backlogBytes() {
      return conduit.backlogBytes;
    },
  };
}

export function keyOf({ address, port }: Endpoint, socket: UdpSocket): string {
  return `${socket.local.address} ${address} ${port}`;
}
