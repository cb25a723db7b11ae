import type { MessageLink } from '../../../net/message-link.ts';
import { Conduit } from '../../../net/outlet.ts';
import type { Endpoint } from '../../../net/udp-socket.ts';
import type { Allocation } from '../../../protocols/turn/allocation.ts';
import type { TurnClient } from '../../../protocols/turn/responder.ts';
import { type Path, pathThrough, type Way } from './path.ts';

export interface TunnelClient extends TurnClient {
  readonly way: Way;
  /** Absent on UDP. */
  readonly link?: MessageLink;
  /** The function sends a burst of messages, and returns the number that were dropped. */
  openRoute(): (messages: readonly Buffer[]) => number;
}

/** What leads from one of the relay's addresses, through an allocation, to its client. */
export class Tunnel extends Conduit {
  readonly path: Path;
  isOpen = true;
  readonly #link: MessageLink | undefined;
  readonly #wrap: (datagram: Buffer) => Buffer | undefined;
  readonly #route: (messages: readonly Buffer[]) => number;

  constructor(client: TunnelClient, allocation: Allocation, own: Endpoint) {
    super();
    this.#link = client.link;
    this.#wrap = (datagram) => allocation.wrap(datagram, own);
    this.#route = client.openRoute();
    // A later allocation on the same 5-tuple is another path.
    const key = `${client.key} ${allocation.relayed.port} ${own.address}`;
    this.path = pathThrough(this, { ...client.remote, key, way: client.way, mapped: allocation.relayed });
  }

  get backlogBytes(): number {
    return this.#link?.backlogBytes ?? 0;
  }

  sendAll(datagrams: readonly Buffer[]): number {
    if (!this.isOpen) return datagrams.length;
    const messages = datagrams.map(this.#wrap).filter((message) => message !== undefined);
    return datagrams.length - messages.length + this.#route(messages);
  }
}
