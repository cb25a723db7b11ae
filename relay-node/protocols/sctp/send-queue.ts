import { type Data, MAX_FRAGMENT_BYTES } from './chunks.ts';
import { OVERHEAD_BYTES } from './reassembly.ts';

export interface OutgoingMessage {
  readonly streamId: number;
  readonly ppid: number;
  /** At least a byte. It is not copied, and must not change. */
  readonly data: Buffer;
  readonly isUnordered: boolean;
  /** It is given up when either of these is passed. Both are infinite for a reliable message. */
  readonly maxRetransmits: number;
  readonly expiresAtMs: number;
}

export interface Fragment {
  readonly message: OutgoingMessage;
  readonly chunk: Data;
}

interface Lane {
  readonly waiting: OutgoingMessage[];
  bytes: number;
  nextSsn: number;
  isPaused: boolean;
}

/** Messages that have not been sent yet. Streams take turns, by whole messages, since fragments must follow each other. */
export class SendQueue {
  readonly #lanes = new Map<number, Lane>();
  /** Those that have something to send, in the order of their turns. */
  readonly #turns = new Set<Lane>();
  #begun: { message: OutgoingMessage; ssn: number; offset: number } | undefined;
  #bytes = 0;
  #expired = 0;

  /** Of the messages that have not been begun, with their overhead. */
  get bytes(): number {
    return this.#bytes;
  }

  get hasFragments(): boolean {
    return this.#begun !== undefined || this.#turns.size > 0;
  }

  /** How many messages have outlived their time unsent, since this was last asked. */
  takeExpired(): number {
    const count = this.#expired;
    this.#expired = 0;
    return count;
  }

  bytesOf(streamId: number): number {
    return this.#lanes.get(streamId)?.bytes ?? 0;
  }

  has(streamId: number): boolean {
    return this.bytesOf(streamId) > 0 || this.#begun?.message.streamId === streamId;
  }

  add(message: OutgoingMessage): void {
    const lane = this.#laneOf(message.streamId);
    lane.waiting.push(message);
    this.#count(lane, message, 1);
    if (!lane.isPaused) this.#turns.add(lane);
  }

  /** Drops the oldest of a stream's messages for which `mayGo` holds. Returns whether there was one. */
  dropOldest(streamId: number, mayGo: (message: OutgoingMessage) => boolean): boolean {
    const lane = this.#lanes.get(streamId);
    const place = lane?.waiting.findIndex(mayGo) ?? -1;
    return lane !== undefined && place >= 0 && this.#remove(lane, place) !== undefined;
  }

  /** While a stream is being reset, what is added to it waits. */
  pause(streamId: number): void {
    this.#laneOf(streamId).isPaused = true;
  }

  restart(streamId: number): void {
    const lane = Object.assign(this.#laneOf(streamId), { isPaused: false, nextSsn: 0 });
    if (lane.waiting.length > 0) this.#turns.add(lane);
    else this.#lanes.delete(streamId);
  }

  /** Nothing if the next is larger than `roomBytes`. Only a message that no packet could hold is cut. */
  cut(tsn: number, roomBytes: number, nowMs: number): Fragment | undefined {
    this.#begun ??= this.#begin(roomBytes, nowMs);
    if (!this.#begun) return undefined;
    const { message, ssn, offset } = this.#begun;
    const { streamId, ppid, data, isUnordered } = message;
    const end = Math.min(offset + MAX_FRAGMENT_BYTES, data.length);
    if (end - offset > roomBytes) return undefined;
    const [isFirst, isLast] = [offset === 0, end === data.length];
    if (isLast) this.#begun = undefined;
    else this.#begun.offset = end;
    const payload = isFirst && isLast ? data : data.subarray(offset, end);
    return { message, chunk: { type: 'data', tsn, streamId, ssn, ppid, isFirst, isLast, isUnordered, payload } };
  }

  /** Returns whether some of it was still to be sent. */
  abandon(message: OutgoingMessage): boolean {
    if (this.#begun?.message !== message) return false;
    this.#begun = undefined;
    return true;
  }

  #begin(roomBytes: number, nowMs: number): { message: OutgoingMessage; ssn: number; offset: number } | undefined {
    for (const lane of this.#turns) {
      for (; (lane.waiting[0]?.expiresAtMs ?? nowMs) < nowMs; this.#expired++) this.#remove(lane, 0);
      const [message] = lane.waiting;
      if (!message) continue;
      if (Math.min(message.data.length, MAX_FRAGMENT_BYTES) > roomBytes) return undefined;
      this.#remove(lane, 0);
      if (this.#turns.size > 1 && this.#turns.delete(lane)) this.#turns.add(lane);
      return { message, ssn: message.isUnordered ? 0 : lane.nextSsn++, offset: 0 };
    }
    return undefined;
  }

  #remove(lane: Lane, place: number): OutgoingMessage | undefined {
    const message = place === 0 ? lane.waiting.shift() : lane.waiting.splice(place, 1)[0];
    if (message) this.#count(lane, message, -1);
    if (lane.waiting.length === 0) this.#turns.delete(lane);
    return message;
  }

  #count(lane: Lane, { data }: OutgoingMessage, sign: 1 | -1): void {
    lane.bytes += sign * (data.length + OVERHEAD_BYTES);
    this.#bytes += sign * (data.length + OVERHEAD_BYTES);
  }

  #laneOf(streamId: number): Lane {
    const known = this.#lanes.get(streamId);
    if (known) return known;
    const lane = { waiting: [], bytes: 0, nextSsn: 0, isPaused: false };
    this.#lanes.set(streamId, lane);
    return lane;
  }
}
