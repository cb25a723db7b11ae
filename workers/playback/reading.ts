// Bytes and samples out of a segment, whether it is in the bucket or still on its relay.

import type { Result } from '../../shared/link.ts';
import { sampleFromPackets } from '../../shared/media/mpeg-ts.ts';
import type { Sample } from '../../shared/media/track.ts';
import type { SegmentObject } from '../../shared/recording/reports.ts';
import { MAX_READ_BYTES } from '../../shared/recording/requests.ts';
import { decodeRecords, extentOf, RECORD_BYTES, type SampleRecord } from '../../shared/recording/sample-index.ts';
import { type Outcome, Refusal, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { keyOf } from '../recording/keys.ts';
import type { Segment } from './selection.ts';

/** Of an index at a time: 100 s of 30 frames a second with Opus. */
const RECORDS_PER_READ = 8_192;
const BUCKET_READ_BYTES = 256 * 1024;

export function requireReachable({ place, recording, startedAtMs }: Segment): void {
  if (place !== 'unreachable') return;
  const since = new Date(startedAtMs).toISOString();
  const detail = `What was recorded from ${since} on is only on the relay ${recording.relay}, which is out of reach.`;
  throw new Refusal(
    'relay-unreachable',
    `${detail} Try again when it is back, or ask for what came before with to=${since}.`,
  );
}

/** Exactly `length` bytes, or it throws. */
export async function* bytesOf(
  env: Env,
  segment: Segment,
  object: SegmentObject,
  offset: number,
  length: number,
): AsyncGenerator<Uint8Array> {
  const { recording, number } = segment;
  const end = offset + length;
  let at = offset;
  while (segment.place !== 'bucket' && at < end) {
    const request = { id: recording.id, number, object, offset: at, length: Math.min(MAX_READ_BYTES, end - at) };
    const outcome = (await env.RELAYS.getByName(recording.relay).read(request)) as Outcome<Result<'recording.read'>>;
    // It has been uploaded since.
    if (!outcome.ok && outcome.code === 'not-found') break;
    const chunk = Uint8Array.fromBase64(unwrap(outcome).base64);
    if (chunk.length === 0) break;
    at += chunk.length;
    yield chunk;
  }
  const stored =
    at < end &&
    (await env.RECORDINGS.get(keyOf(recording.id, segment, object), { range: { offset: at, length: end - at } }));
  const reader = stored ? stored.body.getReader({ mode: 'byob' }) : undefined;
  try {
    while (at < end) {
      const size = Math.min(BUCKET_READ_BYTES, end - at);
      const chunk = (await reader?.readAtLeast(size, new Uint8Array(size)))?.value;
      if (!chunk?.length)
        throw new Refusal(
          'not-found',
          `Segment ${number} of the recording ${recording.id} has been deleted, or is cut short.`,
        );
      at += chunk.length;
      yield chunk;
    }
  } finally {
    await reader?.cancel().catch(() => {});
  }
}

/** From the sample `first` up to `end`, some thousands at a time. */
export function recordReadsOf(
  env: Env,
  segment: Segment,
  first: number,
  end: number,
): (() => Promise<SampleRecord[]>)[] {
  return Array.from({ length: Math.ceil((end - first) / RECORDS_PER_READ) }, (_, place) => async () => {
    const at = first + place * RECORDS_PER_READ;
    const [offset, length] = [
      segment.recordsAt + RECORD_BYTES * at,
      RECORD_BYTES * Math.min(RECORDS_PER_READ, end - at),
    ];
    const feed = new ByteFeed(bytesOf(env, segment, 'index', offset, length), offset);
    return decodeRecords(await feed.take(offset, length).finally(() => feed.close()));
  });
}

/** The samples of each batch in turn, from one read of the file. No batch may be empty. */
export async function* samplesOf(
  env: Env,
  segment: Segment,
  batches: readonly (readonly SampleRecord[])[],
): AsyncGenerator<Sample[]> {
  const whole = extentOf(batches.flat());
  const feed = new ByteFeed(bytesOf(env, segment, 'media', whole.start, whole.end - whole.start), whole.start);
  try {
    for (const batch of batches) {
      const { start, end } = extentOf(batch);
      const bytes = await feed.take(start, end - start);
      yield batch.map((record) => {
        const stored = bytes.subarray(record.offset - start).subarray(0, record.storedSize);
        const codec = segment.tracks[record.track]?.codec ?? '';
        const data =
          segment.recording.format === 'ts'
            ? sampleFromPackets(stored, record.size, codec)
            : stored.subarray(0, record.size);
        return { ...record, data };
      });
    }
  } finally {
    await feed.close();
  }
}

/** Takes spans, in rising order, out of a stream of chunks. */
class ByteFeed {
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #chunk: Uint8Array = new Uint8Array();
  #chunkOffset: number;

  constructor(chunks: AsyncGenerator<Uint8Array>, offset: number) {
    this.#chunks = chunks;
    this.#chunkOffset = offset;
  }

  async take(offset: number, length: number): Promise<Uint8Array> {
    const span = new Uint8Array(length);
    for (let filled = 0; filled < length; ) {
      const piece = this.#chunk.subarray(offset + filled - this.#chunkOffset).subarray(0, length - filled);
      span.set(piece, filled);
      filled += piece.length;
      if (filled === length) break;
      const { done, value } = await this.#chunks.next();
      if (done) throw new Error('an index names bytes that its file does not have');
      this.#chunkOffset += this.#chunk.length;
      this.#chunk = value;
    }
    return span;
  }

  async close(): Promise<void> {
    await this.#chunks.return(undefined);
  }
}
