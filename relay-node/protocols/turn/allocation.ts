import { randomBytes } from 'node:crypto';
import type { Endpoint } from '../../net/udp-socket.ts';
import { writeEndpoint } from '../stun/address.ts';
import { serializeStun } from '../stun/message.ts';
import type { Login } from './logins.ts';
import { CLASS, METHOD, TURN_ATTRIBUTE, writeChannelData } from './message.ts';

/** RFC 8656 §3.2, §9 and §12. An allocation is given no more than the default, which is also the least. */
export const LIFETIME_MS = { allocation: 600_000, permission: 300_000, channel: 600_000 } as const;

/** One client's permissions and channels. Its peers all have one port, so an address names a peer. */
export class Allocation {
  readonly login: Login;
  /** Nominal: nothing listens there. */
  readonly relayed: Endpoint;
  /** Of the request that made it, which may be repeated. */
  readonly transactionId: Buffer;
  #expiresAtMs = 0;
  /** By address, when each expires. */
  readonly #permissions = new Map<string, number>();
  /** By address. */
  readonly #channels = new Map<string, { number: number; expiresAtMs: number }>();

  constructor(login: Login, relayed: Endpoint, transactionId: Buffer) {
    this.login = login;
    this.relayed = relayed;
    this.transactionId = transactionId;
  }

  refresh(nowMs: number): void {
    this.#expiresAtMs = nowMs + LIFETIME_MS.allocation;
  }

  permit(address: string, nowMs: number): void {
    this.#permissions.set(address, nowMs + LIFETIME_MS.permission);
  }

  permits(address: string): boolean {
    return this.#permissions.has(address);
  }

  /** Returns false if the channel has another peer, or the peer another channel. */
  bind(number: number, address: string, nowMs: number): boolean {
    if ((this.addressOf(number) ?? address) !== address) return false;
    if ((this.#channels.get(address)?.number ?? number) !== number) return false;
    this.#channels.set(address, { number, expiresAtMs: nowMs + LIFETIME_MS.channel });
    this.permit(address, nowMs);
    return true;
  }

  addressOf(channel: number): string | undefined {
    for (const [address, { number }] of this.#channels) if (number === channel) return address;
    return undefined;
  }

  /** The message that takes a peer's datagram to the client. Nothing without a permission. */
  wrap(datagram: Buffer, peer: Endpoint): Buffer | undefined {
    if (!this.permits(peer.address)) return undefined;
    const channel = this.#channels.get(peer.address);
    if (channel) return writeChannelData(channel.number, datagram);
    const transactionId = randomBytes(12);
    const attributes = new Map([
      [TURN_ATTRIBUTE.xorPeerAddress, writeEndpoint(peer, transactionId)],
      [TURN_ATTRIBUTE.data, datagram],
    ]);
    return serializeStun({ type: METHOD.data + CLASS.indication, transactionId, attributes });
  }

  /** Forgets what has expired. Returns false if the allocation itself has. */
  age(nowMs: number): boolean {
    for (const [address, expiresAtMs] of this.#permissions) if (expiresAtMs <= nowMs) this.#permissions.delete(address);
    for (const [address, { expiresAtMs }] of this.#channels) if (expiresAtMs <= nowMs) this.#channels.delete(address);
    return this.#expiresAtMs > nowMs;
  }
}
