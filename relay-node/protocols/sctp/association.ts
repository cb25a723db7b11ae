import { EMPTY, ownCopy } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import type { Chunk, Terms } from './chunks.ts';
import { type Addressed, Handshake } from './handshake.ts';
import { item, PacketWriter, type Ports } from './packet-writer.ts';
import { parsePacket, type ReceivedChunk } from './parse.ts';
import { type Arrival, Reassembly } from './reassembly.ts';
import { Receiver } from './receiver.ts';
import { Resets } from './resets.ts';
import { SendQueue } from './send-queue.ts';
import { Sender } from './sender.ts';

/** A peer that uses more at once, and does not close them, is cut off. */
export const MAX_STREAMS_IN_USE = 1_024;
const USER_INITIATED_ABORT = 12;

export interface AssociationOptions {
  readonly ports: Ports;
  /** Of what it takes. */
  readonly maxMessageBytes: number;
  /** By default, any. */
  readonly firstTsn?: number;
}

interface Established {
  readonly is: 'established';
  readonly peer: Terms;
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly resets: Resets;
}

type State = { readonly is: 'opening' } | Established | { readonly is: 'ended'; readonly cause: string };

/**
 * One SCTP association inside DTLS (RFC 9260, RFC 8261). It has no socket and no timer: after any call, and at
 * `deadlineMs`, its owner calls `take` until that gives nothing. What is not `read` closes the peer's window.
 */
export class Association {
  /** It has no bound of its own: that, and the policy, are its owner's. */
  readonly queue = new SendQueue();
  readonly #options: AssociationOptions;
  readonly #handshake: Handshake;
  /** It outlasts the association, since what has been acknowledged must still be read. */
  readonly #arrivals: Reassembly;
  #state: State = { is: 'opening' };
  /** An answer to a heartbeat, or the last word. */
  #reply: Addressed | undefined;

  constructor(options: AssociationOptions) {
    this.#options = options;
    this.#handshake = new Handshake(options.firstTsn);
    this.#arrivals = new Reassembly(options.maxMessageBytes);
  }

  /** How many streams the peer takes. None unless it is established. */
  get streamCount(): number {
    return this.#established?.peer.inboundStreams ?? 0;
  }

  /** Why, once it has. */
  get ended(): string | undefined {
    return this.#state.is === 'ended' ? this.#state.cause : undefined;
  }

  get hasArrivals(): boolean {
    return this.#arrivals.hasArrivals;
  }

  /** Infinite if it waits for nothing. */
  get deadlineMs(): number {
    const state = this.#state;
    if (state.is === 'established')
      return Math.min(state.sender.deadlineMs, state.receiver.deadlineMs, state.resets.deadlineMs);
    return state.is === 'opening' ? this.#handshake.deadlineMs : Number.POSITIVE_INFINITY;
  }

  /** Without this it waits for the peer to begin. */
  connect(): void {
    this.#handshake.begin();
  }

  /** Throws `MalformedError` for a packet that cannot be used; the association carries on. */
  receive(packet: Buffer, nowMs: number): void {
    if (this.#state.is === 'ended') return;
    const { tag, chunks } = parsePacket(packet);
    const isInit = chunks.length === 1 && chunks[0]?.type === 'init';
    if (tag !== (isInit ? 0 : this.#handshake.own.tag)) throw new MalformedError('an SCTP packet has the wrong tag');
    // No peer needs two of a kind in a packet, and each may cost as much as a packet does.
    const control = new Map(chunks.flatMap((chunk) => (chunk.type === 'data' ? [] : [[chunk.type, chunk] as const])));
    for (const chunk of control.values()) this.#receiveControl(chunk, nowMs);
    const data = chunks.filter((chunk) => chunk.type === 'data');
    if (data.length > 0) this.#established?.receiver.receive(data, nowMs);
    // After the data, which a peer may have put before it.
    const request = control.get('reset-request') ?? control.get('other-request');
    if (request?.type === 'reset-request' || request?.type === 'other-request')
      this.#established?.resets.receiveRequest(request);
    if (this.#arrivals.streamCount > MAX_STREAMS_IN_USE) this.abort('the peer uses too many streams');
  }

  read(): Arrival | undefined {
    return this.#arrivals.read();
  }

  /** Closes our side of a stream, after what is queued for it. */
  reset(streamId: number): void {
    this.#established?.resets.request(streamId);
  }

  /** The next packet to send. */
  take(nowMs: number): Buffer | undefined {
    const established = this.#established;
    if (this.#handshake.hasFailed || established?.sender.hasFailed || established?.resets.hasFailed)
      this.abort('the peer stopped answering');
    const packet = new PacketWriter();
    const lone = this.#reply ?? (this.ended ? undefined : this.#handshake.take(nowMs));
    this.#reply = undefined;
    if (lone && packet.add(lone.chunk)) return packet.finish(this.#options.ports, lone.tag);
    if (!this.#established) return undefined;
    const { peer, sender, receiver, resets } = this.#established;
    const sack = receiver.takeSack(nowMs, this.queue.hasFragments);
    if (sack) packet.add(sack);
    resets.fill(packet, nowMs);
    sender.fill(packet, nowMs);
    return packet.finish(this.#options.ports, peer.tag);
  }

  /** The peer is told the cause. */
  abort(cause: string): void {
    this.#end(cause, { type: 'abort', value: item(USER_INITIATED_ABORT, Buffer.from(cause)) });
  }

  get #established(): Established | undefined {
    return this.#state.is === 'established' ? this.#state : undefined;
  }

  #receiveControl(chunk: ReceivedChunk, nowMs: number): void {
    const established = this.#established;
    switch (chunk.type) {
      case 'init':
      case 'init-ack':
        this.#handshake.receiveInit(chunk);
        break;
      case 'cookie-echo':
        this.#handshake.receiveCookie(chunk.value);
        break;
      case 'cookie-ack':
        this.#handshake.receiveCookieAck();
        break;
      case 'sack':
        established?.sender.receive(chunk, nowMs);
        break;
      case 'forward-tsn':
        established?.receiver.forward(chunk);
        break;
      case 'reset-response':
        established?.resets.receiveResponse(chunk);
        break;
      case 'heartbeat':
        this.#answer({ type: 'heartbeat-ack', value: ownCopy(chunk.value) });
        break;
      // A peer shuts down only as its whole connection closes, so what is still queued has nobody to go to.
      case 'shutdown':
        this.#end('the peer shut it down', { type: 'shutdown-ack', value: EMPTY });
        break;
      case 'abort':
        this.#end('the peer aborted it');
    }
    const peer = this.#handshake.agreed;
    if (peer && this.#state.is === 'opening') this.#establish(peer);
  }

  #establish(peer: Terms): void {
    const { firstTsn } = this.#handshake.own;
    const sender = new Sender(this.queue, firstTsn, peer);
    const receiver = new Receiver(peer.firstTsn, this.#arrivals);
    const resets = new Resets({ queue: this.queue, sender, receiver }, firstTsn, peer.firstTsn);
    this.#state = { is: 'established', peer, sender, receiver, resets };
  }

  #answer(chunk: Chunk): void {
    if (this.#established) this.#reply = { tag: this.#established.peer.tag, chunk };
  }

  #end(cause: string, lastWord?: Chunk): void {
    if (this.#state.is === 'ended') return;
    if (lastWord) this.#answer(lastWord);
    this.#state = { is: 'ended', cause };
  }
}
