import { subscriberOf } from '../../../shared/addresses.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { Endpoint } from '../../net/udp-socket.ts';
import { ownCopy, uint } from '../bytes.ts';
import { MAX_FRAME_BYTES } from '../ice/framing.ts';
import { unlessMalformed } from '../malformed.ts';
import type { LocalCandidates } from '../sdp/candidates.ts';
import { writeEndpoint } from '../stun/address.ts';
import { ATTRIBUTE, parseStun, type ReceivedStun, serializeStun } from '../stun/message.ts';
import { Allocation, LIFETIME_MS } from './allocation.ts';
import { type Login, Logins } from './logins.ts';
import { CLASS, errorCode, isChannelData, METHOD, readChannelData, TURN_ATTRIBUTE, type Verdict } from './message.ts';
import { AllocationQuota, MAX_REQUESTS_PER_SECOND, MAX_UNPROVED_REPLIES_PER_SECOND, RateQuota } from './quotas.ts';
import {
  asksForRelease,
  bindChannel,
  chooseRelayedAddress,
  createPermission,
  objectToUnknown,
  peerOf,
} from './requests.ts';

/** Even ones, as EVEN-PORT asks. They need differ only among one client's allocations. */
const RELAYED_PORTS = { first: 49_152, count: 8_192 } as const;
const REQUESTS: readonly number[] = [METHOD.allocate, METHOD.refresh, METHOD.createPermission, METHOD.channelBind];

/** A client's end of one 5-tuple. */
export interface TurnClient {
  /** Equal for equal 5-tuples. */
  readonly key: string;
  readonly remote: Endpoint;
  /** Over UDP, the address may be forged. */
  readonly isConnection: boolean;
  send(message: Buffer): boolean;
}

export interface TurnHost<Client> {
  readonly drops: DropCounter;
  /** The only peer that there is. */
  readonly port: number;
  addresses(): readonly string[];
  hasSession(id: string): boolean;
  onAllocated(client: Client, allocation: Allocation): void;
  /** A datagram for the relay's own port, at one of its addresses. */
  onData(client: Client, allocation: Allocation, own: Endpoint, data: Buffer): void;
  onReleased(client: Client, allocation: Allocation): void;
}

/** The server's side of TURN (RFC 8656), for allocations that lead to one port. It has no socket and no timer. */
export class TurnResponder<Client extends TurnClient> {
  readonly logins = new Logins();
  readonly #host: TurnHost<Client>;
  /** By the client's key. */
  readonly #held = new Map<string, { client: Client; allocation: Allocation }>();
  readonly #allocationQuota = new AllocationQuota();
  readonly #replyQuota = new RateQuota(MAX_UNPROVED_REPLIES_PER_SECOND);
  readonly #requestQuota = new RateQuota(MAX_REQUESTS_PER_SECOND);
  #allocated = 0;

  constructor(host: TurnHost<Client>) {
    this.#host = host;
  }

  /** Throws `MalformedError`. */
  receive(bytes: Buffer, client: Client, nowMs: number): void {
    const allocation = this.#held.get(client.key)?.allocation;
    if (isChannelData(bytes)) {
      const { channel, data } = readChannelData(bytes);
      this.#pass(client, allocation, { address: allocation?.addressOf(channel) ?? '', port: this.#host.port }, data);
      return;
    }
    const message = parseStun(bytes, MAX_FRAME_BYTES);
    if (message.type === METHOD.send + CLASS.indication) {
      this.#pass(client, allocation, peerOf(message), message.attributes.get(TURN_ATTRIBUTE.data));
    } else if (message.type === METHOD.binding) {
      const mapped = writeEndpoint(client.remote, message.transactionId);
      this.#replyUnproved(message, client, { attributes: [[ATTRIBUTE.xorMappedAddress, mapped]] }, nowMs);
    } else if (REQUESTS.includes(message.type)) {
      this.#answer(message, client, allocation, nowMs);
    } else if ((message.type & CLASS.error) === 0) {
      this.#replyUnproved(message, client, { error: 400 }, nowMs);
    }
  }

  /** Ends what has expired. It is as exact as the calls are frequent. */
  sweep(nowMs: number): void {
    for (const { client, allocation } of this.#held.values()) {
      if (!allocation.age(nowMs) || !this.#isValid(allocation.login, nowMs)) this.release(client);
    }
  }

  release({ key }: Client): void {
    const held = this.#held.get(key);
    if (!held) return;
    this.#held.delete(key);
    this.#allocationQuota.giveBack(held.allocation.login.username, held.client.remote.address);
    this.#host.onReleased(held.client, held.allocation);
  }

  releaseAll(): void {
    for (const { client } of this.#held.values()) this.release(client);
  }

  #pass(client: Client, allocation: Allocation | undefined, peer: Endpoint, data: Buffer | undefined): void {
    const isPermitted = peer.port === this.#host.port && allocation?.permits(peer.address);
    if (allocation && isPermitted && data) this.#host.onData(client, allocation, peer, data);
    else this.#host.drops.count('turn-not-permitted');
  }

  #answer(request: ReceivedStun, client: Client, allocation: Allocation | undefined, nowMs: number): void {
    const login = this.logins.verify(request, client.key, nowMs);
    if (!('key' in login) || !this.#isValid(login, nowMs)) {
      const refusal = 'key' in login ? this.logins.challenge(401, client.key, nowMs) : login;
      if (request.isSigned && refusal.error === 401) this.#host.drops.count('turn-unauthentic');
      this.#replyUnproved(request, client, refusal, nowMs);
      return;
    }
    if (!this.#requestQuota.take(login.username, nowMs)) {
      this.#host.drops.count('turn-over-rate');
      return;
    }
    const verdict: Verdict = objectToUnknown(request) ??
      unlessMalformed(() => this.#judge(request, client, login, allocation, nowMs)) ?? { error: 400 };
    if (verdict.error) this.#host.drops.count(`turn-refused-${verdict.error}`);
    reply(request, client, verdict, login.key);
    // After the reply, since a connection ends with its allocation.
    if (request.type === METHOD.refresh && !verdict.error && asksForRelease(request)) this.release(client);
  }

  #judge(request: ReceivedStun, client: Client, login: Login, held: Allocation | undefined, nowMs: number): Verdict {
    if (request.type === METHOD.allocate) {
      if (!held) return this.#allocate(request, client, login, nowMs);
      return held.transactionId.equals(request.transactionId) ? describe(held, client) : { error: 437 };
    }
    if (!held) return { error: 437 };
    if (held.login.username !== login.username) return { error: 441 };
    if (request.type === METHOD.createPermission) return createPermission(request, held, this.#own(), nowMs);
    if (request.type === METHOD.channelBind) return bindChannel(request, held, this.#own(), nowMs);
    const lifetimeMs = asksForRelease(request) ? 0 : LIFETIME_MS.allocation;
    held.refresh(nowMs);
    return { attributes: [[TURN_ATTRIBUTE.lifetime, uint(4, lifetimeMs / 1000)]] };
  }

  #allocate(request: ReceivedStun, client: Client, login: Login, nowMs: number): Verdict {
    const address = chooseRelayedAddress(request, this.#own());
    if (typeof address !== 'string') return address;
    const error = this.#allocationQuota.take(login.username, client.remote.address);
    if (error) return { error };
    const port = RELAYED_PORTS.first + 2 * (this.#allocated++ % RELAYED_PORTS.count);
    const allocation = new Allocation(login, { address, port }, ownCopy(request.transactionId));
    allocation.refresh(nowMs);
    this.#held.set(client.key, { client, allocation });
    this.#host.onAllocated(client, allocation);
    return describe(allocation, client);
  }

  #own(): LocalCandidates {
    return { addresses: this.#host.addresses(), port: this.#host.port };
  }

  #isValid(login: Login, nowMs: number): boolean {
    return login.expiresAtMs > nowMs || this.#host.hasSession(login.sessionId);
  }

  #replyUnproved(request: ReceivedStun, client: Client, verdict: Verdict, nowMs: number): void {
    if (client.isConnection || this.#replyQuota.take(subscriberOf(client.remote.address), nowMs))
      reply(request, client, verdict);
    else this.#host.drops.count('turn-over-rate');
  }
}

function describe({ relayed, transactionId }: Allocation, { remote }: TurnClient): Verdict {
  return {
    attributes: [
      [TURN_ATTRIBUTE.xorRelayedAddress, writeEndpoint(relayed, transactionId)],
      [TURN_ATTRIBUTE.lifetime, uint(4, LIFETIME_MS.allocation / 1000)],
      [ATTRIBUTE.xorMappedAddress, writeEndpoint(remote, transactionId)],
    ],
  };
}

function reply({ type, transactionId }: ReceivedStun, client: TurnClient, verdict: Verdict, key?: Buffer): void {
  const { error, attributes: given = [] } = verdict;
  const attributes = new Map(error ? [[TURN_ATTRIBUTE.errorCode, errorCode(error)], ...given] : given);
  client.send(serializeStun({ type: type + CLASS[error ? 'error' : 'success'], transactionId, attributes }, key));
}
