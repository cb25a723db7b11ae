import { EMPTY } from '../bytes.ts';
import { DATA_HEADER_BYTES, type ForwardTsn, type Sack } from './chunks.ts';
import type { Fragment } from './send-queue.ts';

/** A chunk counts as lost once this many SACKs have shown one that was sent after it (RFC 9260 §7.2.4). */
const LOST_AFTER_MISSES = 3;
const MAX_FORWARDED_STREAMS = 128;

type State = 'flying' | 'acknowledged' | 'lost' | 'abandoned';

export interface Sent extends Fragment {
  state: State;
  transmissions: number;
  sentAtMs: number;
  /** Of its last transmission, among those of all chunks. */
  order: number;
  misses: number;
}

/** What one SACK has shown. */
export interface News {
  readonly bytes: number;
  /** Of the chunks that it is the first to acknowledge, the one that was sent last. */
  readonly latest: Sent | undefined;
  readonly lost: readonly Sent[];
}

/** The chunks beyond the peer's cumulative acknowledgement, and what has become of each. */
export class Outstanding {
  readonly #chunks: Sent[] = [];
  #ackPoint: number;
  #flightBytes = 0;
  #lostCount = 0;
  #transmissions = 0;

  constructor(firstTsn: number) {
    this.#ackPoint = firstTsn - 1;
  }

  get chunks(): readonly Sent[] {
    return this.#chunks;
  }

  get ackPoint(): number {
    return this.#ackPoint;
  }

  get nextTsn(): number {
    return this.#ackPoint + this.#chunks.length + 1;
  }

  /** With their headers, so that many small messages count for what they cost. */
  get flightBytes(): number {
    return this.#flightBytes;
  }

  get firstLost(): Sent | undefined {
    return this.#lostCount > 0 ? this.#chunks.find(({ state }) => state === 'lost') : undefined;
  }

  /** It has the next TSN, and `transmit` follows. */
  add({ message, chunk }: Fragment): Sent {
    const sent: Sent = { message, chunk, state: 'abandoned', transmissions: 0, sentAtMs: 0, order: 0, misses: 0 };
    this.#chunks.push(sent);
    return sent;
  }

  transmit(sent: Sent, nowMs: number): void {
    this.mark(sent, 'flying');
    sent.transmissions++;
    sent.sentAtMs = nowMs;
    sent.order = ++this.#transmissions;
    sent.misses = 0;
  }

  mark(sent: Sent, state: State): void {
    const change = (of: State): number => Number(state === of) - Number(sent.state === of);
    this.#flightBytes += change('flying') * sizeOf(sent);
    this.#lostCount += change('lost');
    sent.state = state;
  }

  /** Every fragment of its message. One that `isUnfinished` gets a TSN for its end, for the peer to skip. */
  abandon({ message, chunk }: Sent, isUnfinished: boolean): void {
    const place = chunk.tsn - this.#ackPoint - 1;
    for (const step of [-1, 1]) {
      for (let at = place, sent = this.#chunks[at]; sent?.message === message; at += step, sent = this.#chunks[at])
        this.mark(sent, 'abandoned');
    }
    if (isUnfinished) this.add({ message, chunk: { ...chunk, tsn: this.nextTsn, payload: EMPTY } });
  }

  /** `ackPoint` is unwrapped, and neither behind the last nor beyond what was sent. */
  acknowledge(ackPoint: number, blocks: Sack['blocks']): News {
    const news = { bytes: 0, latest: undefined as Sent | undefined, lost: [] as Sent[] };
    const note = (sent: Sent | undefined): void => {
      if (sent?.state !== 'flying' && sent?.state !== 'lost') return;
      this.mark(sent, 'acknowledged');
      news.bytes += sizeOf(sent);
      if (sent.order > (news.latest?.order ?? 0)) news.latest = sent;
    };
    for (const sent of this.#chunks.splice(0, ackPoint - this.#ackPoint)) note(sent);
    this.#ackPoint = ackPoint;
    let offset = 1;
    for (const { start, end } of blocks) {
      const last = Math.min(end, this.#chunks.length);
      for (offset = Math.max(offset, start); offset <= last; offset++) note(this.#chunks[offset - 1]);
    }
    for (const sent of this.#chunks.slice(0, offset - 1)) {
      const isOvertaken = sent.state === 'flying' && sent.order < (news.latest?.order ?? 0);
      if (isOvertaken && ++sent.misses >= LOST_AFTER_MISSES) news.lost.push(sent);
    }
    return news;
  }

  /** Nothing unless the first has been abandoned (RFC 3758 §3.5). */
  forwardTsn(): ForwardTsn | undefined {
    const ssns = new Map<number, number>();
    let cumulativeTsn = this.#ackPoint;
    for (const { state, chunk } of this.#chunks) {
      if (state !== 'abandoned' || ssns.size >= MAX_FORWARDED_STREAMS) break;
      cumulativeTsn = chunk.tsn;
      if (!chunk.isUnordered) ssns.set(chunk.streamId, chunk.ssn);
    }
    if (cumulativeTsn === this.#ackPoint) return undefined;
    return { type: 'forward-tsn', cumulativeTsn, streams: Array.from(ssns, ([streamId, ssn]) => ({ streamId, ssn })) };
  }
}

function sizeOf({ chunk }: Fragment): number {
  return DATA_HEADER_BYTES + chunk.payload.length;
}
