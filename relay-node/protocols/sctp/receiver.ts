import { unwrapNear } from '../wrapping.ts';
import { type Data, type ForwardTsn, type Sack, TSN_RANGE } from './chunks.ts';
import type { Reassembly } from './reassembly.ts';

/** What the peer may send that has not been read. Twice the largest message. */
export const RECEIVE_WINDOW_BYTES = 512 * 1024;
/**
 * A peer does not count our overhead, so more than the window is taken, and more again of what fills a gap, which may be
 * holding up the rest. Anything beyond that is not acknowledged, and comes again.
 */
const MOST_HELD_BYTES = { new: 2 * RECEIVE_WINDOW_BYTES, fillingGap: 3 * RECEIVE_WINDOW_BYTES } as const;
/** Of TSNs beyond the first that is missing. */
const HORIZON = 2_048;
const MAX_BLOCKS = 128;
/** RFC 9260 §6.2 allows 200 ms. */
const SACK_DELAY_MS = 100;
/** The peer is told unasked when reading has made this much room. */
const WINDOW_NEWS_BYTES = RECEIVE_WINDOW_BYTES / 8;

/** Which chunks have come, and when to say so. */
export class Receiver {
  readonly #messages: Reassembly;
  readonly #beyond = new Set<number>();
  #cumulativeTsn: number;
  #highestTsn: number;
  #sackDueMs = Number.POSITIVE_INFINITY;
  #toldWindowBytes = RECEIVE_WINDOW_BYTES;

  constructor(firstTsn: number, messages: Reassembly) {
    this.#cumulativeTsn = this.#highestTsn = firstTsn - 1;
    this.#messages = messages;
  }

  get deadlineMs(): number {
    return this.#windowBytes - this.#toldWindowBytes >= WINDOW_NEWS_BYTES ? 0 : this.#sackDueMs;
  }

  /** The DATA of one packet. Every second packet is acknowledged at once, and so is any that is out of the ordinary. */
  receive(chunks: readonly Data[], nowMs: number): void {
    let mayWait = this.#beyond.size === 0 && this.#sackDueMs === Number.POSITIVE_INFINITY;
    for (const chunk of chunks) mayWait = this.#add(chunk) && mayWait;
    this.#sackDueMs = mayWait && this.#beyond.size === 0 ? nowMs + SACK_DELAY_MS : 0;
  }

  forward({ cumulativeTsn, streams }: ForwardTsn): void {
    const tsn = this.#unwrap(cumulativeTsn);
    this.#sackDueMs = 0;
    if (tsn <= this.#cumulativeTsn) return;
    for (const passed of this.#beyond) if (passed <= tsn) this.#beyond.delete(passed);
    this.#cumulativeTsn = tsn;
    this.#advance(tsn);
    this.#messages.skip(this.#cumulativeTsn, streams);
  }

  /** Returns false, and does nothing, while a chunk up to `lastTsn` is missing or there is no room. */
  reset(lastTsn: number, streamIds: readonly number[]): boolean {
    if (this.#unwrap(lastTsn) > this.#cumulativeTsn || this.#messages.heldBytes > MOST_HELD_BYTES.new) return false;
    this.#messages.reset(streamIds);
    return true;
  }

  /** Nothing unless one is due, or one is owed and a packet `isLeaving` anyway. */
  takeSack(nowMs: number, isLeaving: boolean): Sack | undefined {
    if (this.deadlineMs > (isLeaving ? nowMs + SACK_DELAY_MS : nowMs)) return undefined;
    this.#sackDueMs = Number.POSITIVE_INFINITY;
    this.#toldWindowBytes = this.#windowBytes;
    const blocks: { start: number; end: number }[] = [];
    for (let offset = 2; offset <= this.#highestTsn - this.#cumulativeTsn; offset++) {
      if (!this.#beyond.has(this.#cumulativeTsn + offset)) continue;
      const last = blocks.at(-1);
      if (last?.end === offset - 1) last.end = offset;
      else if (blocks.length < MAX_BLOCKS) blocks.push({ start: offset, end: offset });
    }
    return { type: 'sack', cumulativeTsn: this.#cumulativeTsn, windowBytes: this.#toldWindowBytes, blocks };
  }

  get #windowBytes(): number {
    return Math.max(0, RECEIVE_WINDOW_BYTES - this.#messages.heldBytes);
  }

  #add(chunk: Data): boolean {
    const tsn = this.#unwrap(chunk.tsn);
    if (tsn <= this.#cumulativeTsn || tsn > this.#cumulativeTsn + HORIZON || this.#beyond.has(tsn)) return false;
    if (this.#messages.heldBytes > MOST_HELD_BYTES[tsn < this.#highestTsn ? 'fillingGap' : 'new']) return false;
    this.#beyond.add(tsn);
    this.#advance(tsn);
    this.#messages.add({ ...chunk, tsn });
    return true;
  }

  #advance(seenTsn: number): void {
    this.#highestTsn = Math.max(this.#highestTsn, seenTsn);
    while (this.#beyond.delete(this.#cumulativeTsn + 1)) this.#cumulativeTsn++;
  }

  #unwrap(tsn: number): number {
    return unwrapNear(tsn, this.#cumulativeTsn, TSN_RANGE);
  }
}
