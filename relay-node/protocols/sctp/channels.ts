import { EMPTY } from '../bytes.ts';
import type { DtlsRole } from '../dtls/key-schedule.ts';
import { unlessMalformed } from '../malformed.ts';
import type { Association } from './association.ts';
import { ACK, type ChannelSettings, isAck, readOpen, writeOpen } from './dcep.ts';

/** RFC 8831 §8. SCTP has no empty message, so one is sent as a byte that does not count. */
const PPID = { dcep: 50, text: 51, binary: 53, emptyText: 56, emptyBinary: 57 } as const;
const PLACEHOLDER = Buffer.of(0);
const NO_LIMIT = Number.POSITIVE_INFINITY;

export interface DataChannel extends ChannelSettings {
  readonly id: number;
}

export interface Payload {
  readonly data: Buffer;
  readonly isText: boolean;
}

export type ChannelEvent =
  | { readonly is: 'opened' | 'closed'; readonly channel: DataChannel }
  | { readonly is: 'message'; readonly channel: DataChannel; readonly payload: Payload }
  /** A message that was over the limit, and is lost. */
  | { readonly is: 'oversized'; readonly channel: DataChannel }
  /** Something on a stream that was not opened by DCEP, or not properly. The stream is closed. */
  | { readonly is: 'stray' };

/** The data channels of one association (RFC 8831 §6). */
export class Channels {
  readonly #association: Association;
  readonly #parity: number;
  readonly #open = new Map<number, DataChannel>();
  /** Until the peer knows of a channel, nothing may overtake the message that opens it. */
  readonly #unacknowledged = new Set<number>();
  /** We have closed our side, and the peer has not. */
  readonly #closing = new Set<number>();

  constructor(association: Association, role: DtlsRole) {
    this.#association = association;
    this.#parity = role === 'client' ? 0 : 1;
  }

  /** Nothing if there is no stream for it. It may be used at once. */
  open(settings: ChannelSettings): DataChannel | undefined {
    let id = this.#parity;
    while (this.#open.has(id) || this.#closing.has(id)) id += 2;
    if (id >= this.#association.streamCount) return undefined;
    this.#unacknowledged.add(id);
    return this.#add(id, settings, writeOpen(settings));
  }

  /** `data` is not copied, and must not change. */
  send({ id, isOrdered, maxRetransmits, maxLifetimeMs }: DataChannel, { data, isText }: Payload, nowMs: number): void {
    const isEmpty = data.length === 0;
    this.#association.queue.add({
      streamId: id,
      ppid: isEmpty ? (isText ? PPID.emptyText : PPID.emptyBinary) : isText ? PPID.text : PPID.binary,
      data: isEmpty ? PLACEHOLDER : data,
      isUnordered: !isOrdered && !this.#unacknowledged.has(id),
      maxRetransmits: maxRetransmits ?? NO_LIMIT,
      expiresAtMs: nowMs + (maxLifetimeMs ?? NO_LIMIT),
    });
  }

  /** Of those of its messages that have not begun to leave. Returns whether there was one. */
  dropOldest({ id }: DataChannel): boolean {
    return this.#association.queue.dropOldest(id, ({ ppid }) => ppid !== PPID.dcep);
  }

  /** Of the messages that have not begun to leave, on one channel or on all. */
  queuedBytes(channel?: DataChannel): number {
    const { queue } = this.#association;
    return channel ? queue.bytesOf(channel.id) : queue.bytes;
  }

  /** What is queued for it is sent first. There is no event for this. */
  close(channel: DataChannel): void {
    if (this.#open.get(channel.id) === channel) this.#closeStream(channel.id);
  }

  /** Takes one thing that has arrived, and says what it amounts to. */
  read(): ChannelEvent[] {
    const arrival = this.#association.read();
    if (!arrival) return [];
    if (arrival.is === 'reset') {
      const ids = arrival.streamIds.length > 0 ? arrival.streamIds : [...this.#open.keys(), ...this.#closing];
      return ids.flatMap((id) => this.#onReset(id));
    }
    const { streamId: id, ppid, data } = arrival;
    const channel = this.#open.get(id);
    if (this.#closing.has(id)) return [];
    if (!channel) return [this.#accept(id, ppid === PPID.dcep ? data : undefined)];
    if (!data) return [{ is: 'oversized', channel }];
    if (ppid !== PPID.dcep || isAck(data)) this.#unacknowledged.delete(id);
    if (ppid === PPID.dcep) return [];
    const isEmpty = ppid === PPID.emptyText || ppid === PPID.emptyBinary;
    const isText = ppid === PPID.text || ppid === PPID.emptyText;
    return [{ is: 'message', channel, payload: { data: isEmpty ? EMPTY : data, isText } }];
  }

  #accept(id: number, message: Buffer | undefined): ChannelEvent {
    const settings = message && unlessMalformed(() => readOpen(message));
    if (settings) return { is: 'opened', channel: this.#add(id, settings, ACK) };
    this.#closeStream(id);
    return { is: 'stray' };
  }

  #add(id: number, settings: ChannelSettings, data: Buffer): DataChannel {
    const channel = { ...settings, id };
    const reliable = { isUnordered: false, maxRetransmits: NO_LIMIT, expiresAtMs: NO_LIMIT };
    this.#open.set(id, channel);
    this.#association.queue.add({ streamId: id, ppid: PPID.dcep, data, ...reliable });
    return channel;
  }

  /** A channel is closed when both sides have been reset, whichever was first (RFC 8831 §6.7). */
  #onReset(id: number): ChannelEvent[] {
    const channel = this.#open.get(id);
    if (!this.#closing.has(id)) this.#closeStream(id);
    this.#closing.delete(id);
    return channel ? [{ is: 'closed', channel }] : [];
  }

  #closeStream(id: number): void {
    this.#open.delete(id);
    this.#unacknowledged.delete(id);
    this.#closing.add(id);
    this.#association.reset(id);
  }
}
