import type { Endpoint } from './udp-socket.ts';

/** Where datagrams leave: a UDP socket, or a conduit. */
export interface Outlet {
  readonly isOpen: boolean;
  /** Of a UDP socket that the native kernel can write to. */
  readonly descriptor?: number | undefined;
  /** Never throws or waits. Returns false if the datagram was dropped here. */
  send(datagram: Buffer, to: Endpoint): boolean;
}

/** An outlet to one peer that wraps each datagram, as TCP's framing and TURN do. */
export abstract class Conduit implements Outlet {
  abstract readonly isOpen: boolean;
  /** What has been sent and has not left, because TCP holds it back. */
  abstract readonly backlogBytes: number;

  /** Never throws or waits. Returns the number that were dropped here. */
  abstract sendAll(datagrams: readonly Buffer[]): number;

  send(datagram: Buffer): boolean {
    return this.sendAll([datagram]) === 0;
  }
}
