import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import type { SendKernel } from '../../../kernel/send-kernel.ts';
import { nowMs } from '../../../net/clock.ts';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { MessageLink } from '../../../net/message-link.ts';
import type { Endpoint, UdpSocket } from '../../../net/udp-socket.ts';
import { TurnFraming } from '../../../protocols/ice/framing.ts';
import { MalformedError } from '../../../protocols/malformed.ts';
import type { Allocation } from '../../../protocols/turn/allocation.ts';
import { TurnResponder } from '../../../protocols/turn/responder.ts';
import type { Demultiplexer } from '../demultiplexer.ts';
import { keyOf } from './path.ts';
import { Tunnel, type TunnelClient } from './tunnel.ts';

const SWEEP_INTERVAL_MS = 5_000;

export interface TurnServerOptions {
  readonly demultiplexer: Demultiplexer;
  /** WebRTC's. */
  readonly port: number;
  addresses(): readonly string[];
  hasSession(id: string): boolean;
  readonly kernel: SendKernel;
  readonly drops: DropCounter;
  readonly log: Logger;
}

/**
 * TURN without relay sockets: what a client sends through an allocation goes straight into the demultiplexer. So nothing
 * can be relayed to any other peer, whatever is asked.
 */
export class TurnServer {
  readonly #options: TurnServerOptions;
  readonly #responder: TurnResponder<TunnelClient>;
  /** For each allocation, by the address of the relay's that its client sends to. */
  readonly #tunnels = new Map<Allocation, Map<string, Tunnel>>();
  readonly #timer = setInterval(() => this.#responder.sweep(nowMs()), SWEEP_INTERVAL_MS);
  #connections = 0;

  constructor(options: TurnServerOptions) {
    this.#options = options;
    this.#responder = new TurnResponder({
      ...options,
      onAllocated: (client, allocation) => {
        this.#tunnels.set(allocation, new Map());
        client.link?.admit();
      },
      onData: (client, allocation, own, data) => {
        const tunnels = this.#tunnels.get(allocation);
        const tunnel = tunnels?.get(own.address) ?? new Tunnel(client, allocation, own);
        tunnels?.set(own.address, tunnel);
        options.demultiplexer.receiveOn(tunnel.path, data);
      },
      onReleased: (client, allocation) => {
        for (const tunnel of this.#tunnels.get(allocation)?.values() ?? []) tunnel.isOpen = false;
        this.#tunnels.delete(allocation);
        client.link?.close();
      },
    });
  }

  get allocations(): number {
    return this.#tunnels.size;
  }

  issueLogin(sessionId: string): { username: string; credential: string } {
    return this.#responder.logins.issue(sessionId, nowMs());
  }

  /** The socket must be one that the kernel opened. Never throws. */
  receiveDatagram(datagram: Buffer, { address, port }: Endpoint, socket: UdpSocket): void {
    const { kernel, drops } = this.#options;
    // Port 0 is forged, and cannot be replied to.
    if (port === 0) {
      drops.count('malformed-turn');
      return;
    }
    const remote = { address, port };
    this.#receive(datagram, {
      key: `turn-udp ${socket.local.port} ${keyOf(remote, socket)}`,
      remote,
      way: 'turn-udp',
      isConnection: false,
      send: (message) => socket.send(message, remote),
      openRoute: () => kernel.routeTo({ ...remote, socket }),
    });
  }

  /** A connection is a stranger until it has an allocation, and ends with that. */
  accept(socket: Socket, onAdmitted: () => void, way: 'turn-tcp' | 'turn-tls'): void {
    const link: MessageLink = new MessageLink({
      socket,
      framing: new TurnFraming(),
      drops: this.#options.drops,
      onAdmitted,
      onMessage: (message) => this.#receive(message, client),
      onEnded: () => this.#responder.release(client),
    });
    const client: TunnelClient = {
      key: `${way} ${++this.#connections}`,
      remote: link.remote,
      way,
      link,
      isConnection: true,
      send: (message) => link.send(message),
      openRoute: () => (messages) => link.sendAll(messages),
    };
  }

  close(): void {
    clearInterval(this.#timer);
    this.#responder.releaseAll();
  }

  #receive(message: Buffer, client: TunnelClient): void {
    try {
      this.#responder.receive(message, client, nowMs());
    } catch (error) {
      if (error instanceof MalformedError) this.#options.drops.count('malformed-turn');
      else this.#options.log.error({ err: error }, 'a TURN message could not be handled');
    }
  }
}
