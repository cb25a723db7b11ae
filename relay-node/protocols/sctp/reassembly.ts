import { ownCopy } from '../bytes.ts';
import { wrap } from '../wrapping.ts';
import { type Data, type ForwardTsn, SSN_RANGE } from './chunks.ts';

/** What a fragment or a message costs to keep, besides its bytes. */
export const OVERHEAD_BYTES = 256;

export type Arrival =
  /** One that was over the limit has no data. */
  | { readonly is: 'message'; readonly streamId: number; readonly ppid: number; readonly data: Buffer | undefined }
  /** The peer has closed its side of these streams. None stands for all. */
  | { readonly is: 'reset'; readonly streamIds: readonly number[] };

/** Fragments of one message that follow each other. */
interface Run {
  readonly head: Omit<Data, 'payload'>;
  lastTsn: number;
  hasEnd: boolean;
  bytes: number;
  /** Empty once it is too large. */
  parts: Buffer[];
}

interface Stream {
  nextSsn: number;
  readonly waiting: Map<number, Arrival>;
}

/** Joins fragments into messages, puts those in order that are to be, and keeps them until they are read. */
export class Reassembly {
  readonly #maxMessageBytes: number;
  readonly #byFirstTsn = new Map<number, Run>();
  readonly #byLastTsn = new Map<number, Run>();
  readonly #streams = new Map<number, Stream>();
  readonly #ready: Arrival[] = [];
  #heldBytes = 0;

  constructor(maxMessageBytes: number) {
    this.#maxMessageBytes = maxMessageBytes;
  }

  /** With their overhead. */
  get heldBytes(): number {
    return this.#heldBytes;
  }

  /** Those that have had an ordered message since they were last reset. */
  get streamCount(): number {
    return this.#streams.size;
  }

  get hasArrivals(): boolean {
    return this.#ready.length > 0;
  }

  /** Each chunk is given once, with its TSN unwrapped. */
  add({ payload, ...head }: Data): void {
    let run: Run = { head, lastTsn: head.tsn, hasEnd: head.isLast, bytes: payload.length, parts: [ownCopy(payload)] };
    const [before, after] = [this.#byLastTsn.get(head.tsn - 1), this.#byFirstTsn.get(head.tsn + 1)];
    if (before && !before.hasEnd && !head.isFirst) run = join(this.#release(before), run);
    if (after && !after.head.isFirst && !head.isLast) run = join(run, this.#release(after));
    if (run.bytes > this.#maxMessageBytes) run.parts = [];
    if (run.head.isFirst && run.hasEnd) this.#complete(run);
    else this.#keep(run);
  }

  /** The peer has given up on what is missing up to this TSN (RFC 3758 §3.6). */
  skip(cumulativeTsn: number, streams: ForwardTsn['streams']): void {
    for (const run of this.#byFirstTsn.values()) {
      const lackedTsn = run.head.isFirst ? run.lastTsn + 1 : run.head.tsn - 1;
      if (lackedTsn <= cumulativeTsn) this.#release(run);
    }
    for (const [streamId, ssn] of new Map(streams.map(({ streamId, ssn }) => [streamId, ssn]))) {
      const stream = this.#streamOf(streamId);
      const ahead = (of: number): number => wrap(of - stream.nextSsn, SSN_RANGE);
      if (ahead(ssn) >= SSN_RANGE / 2) continue;
      const passed = [...stream.waiting.keys()].filter((waiting) => ahead(waiting) <= ahead(ssn));
      for (const waiting of passed.sort((a, b) => ahead(a) - ahead(b))) this.#pass(stream, waiting);
      this.#resume(stream, ssn + 1);
    }
  }

  /** For when all that the peer sent on them has come. */
  reset(streamIds: readonly number[]): void {
    for (const id of streamIds.length > 0 ? streamIds : [...this.#streams.keys()]) {
      for (const stranded of this.#streams.get(id)?.waiting.values() ?? []) this.#heldBytes -= costOf(stranded);
      this.#streams.delete(id);
    }
    const arrival = { is: 'reset', streamIds } as const;
    this.#heldBytes += costOf(arrival);
    this.#ready.push(arrival);
  }

  read(): Arrival | undefined {
    const arrival = this.#ready.shift();
    if (arrival) this.#heldBytes -= costOf(arrival);
    return arrival;
  }

  #complete({ head: { streamId, ssn, ppid, isUnordered }, parts }: Run): void {
    const arrival = {
      is: 'message',
      streamId,
      ppid,
      data: parts.length > 1 ? Buffer.concat(parts) : parts[0],
    } as const;
    const stream = isUnordered ? undefined : this.#streamOf(streamId);
    if (stream && (stream.waiting.has(ssn) || wrap(ssn - stream.nextSsn, SSN_RANGE) >= SSN_RANGE / 2)) return;
    this.#heldBytes += costOf(arrival);
    if (stream) {
      stream.waiting.set(ssn, arrival);
      this.#resume(stream, stream.nextSsn);
    } else {
      this.#ready.push(arrival);
    }
  }

  #resume(stream: Stream, ssn: number): void {
    stream.nextSsn = ssn % SSN_RANGE;
    while (this.#pass(stream, stream.nextSsn)) stream.nextSsn = (stream.nextSsn + 1) % SSN_RANGE;
  }

  #pass({ waiting }: Stream, ssn: number): boolean {
    const arrival = waiting.get(ssn);
    if (arrival) this.#ready.push(arrival);
    return waiting.delete(ssn);
  }

  #streamOf(id: number): Stream {
    const stream = this.#streams.get(id) ?? { nextSsn: 0, waiting: new Map() };
    this.#streams.set(id, stream);
    return stream;
  }

  #keep(run: Run): void {
    this.#byFirstTsn.set(run.head.tsn, run);
    this.#byLastTsn.set(run.lastTsn, run);
    this.#heldBytes += costOfRun(run);
  }

  #release(run: Run): Run {
    this.#byFirstTsn.delete(run.head.tsn);
    this.#byLastTsn.delete(run.lastTsn);
    this.#heldBytes -= costOfRun(run);
    return run;
  }
}

function join(first: Run, { lastTsn, hasEnd, bytes, parts }: Run): Run {
  first.parts.push(...parts);
  return Object.assign(first, { lastTsn, hasEnd, bytes: first.bytes + bytes });
}

function costOfRun({ bytes, parts }: Run): number {
  return parts.length > 0 ? bytes + OVERHEAD_BYTES * parts.length : OVERHEAD_BYTES;
}

function costOf(arrival: Arrival): number {
  return OVERHEAD_BYTES + (arrival.is === 'reset' ? 8 * arrival.streamIds.length : (arrival.data?.length ?? 0));
}
