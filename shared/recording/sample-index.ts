// The index that is written beside every segment. It says where each sample lies, so that a crashed file can be cut back
// to its last whole batch, and so that the edge can make MP4 of any format without parsing it.
//
// Format 2: "MRX2", a length of four bytes, that much JSON (`IndexHead`), a record for each sample in the order of the
// file, and on the relay, once the file is closed, one byte that says whether the recording ended with it.
// Format 1 is laid out the same, and has only WebRTC's codecs. A relay that knows no other would spoil the header of a
// file in mending it, and so must not take format 2 for its own.
import { z } from 'zod';
import { ascii, getUint, joined, setUint, uints } from '../media/bytes.ts';
import type { SampleTiming } from '../media/track.ts';
import { recordingHeadSchema, type SegmentObject, type SegmentReport, segmentHeadSchema } from './reports.ts';

const MAGIC = 'MRX2';
const READABLE = ['MRX1', MAGIC];
export const INDEX_PREFIX_BYTES = 8;
export const RECORD_BYTES = 32;
export const CLOSING_BYTE = { continued: 0x43, complete: 0x45 } as const;
const FLAG = { keyframe: 1, startsCut: 2, endsBatch: 4 } as const;

const indexHeadSchema = z.object({ recording: recordingHeadSchema, segment: segmentHeadSchema });
export type IndexHead = z.infer<typeof indexHeadSchema>;

/** Its time counts from the start of the recording. */
export interface SampleRecord extends SampleTiming {
  readonly size: number;
  /** The bytes of the file that hold it. They start with it, except in MPEG-TS. */
  readonly offset: number;
  readonly storedSize: number;
  readonly startsCut: boolean;
  /** A batch is what was written at once. The file is whole up to the end of this sample's bytes. */
  readonly endsBatch: boolean;
}

export function encodeIndexHead(head: IndexHead): Uint8Array {
  const json = new TextEncoder().encode(JSON.stringify(head));
  return joined([ascii(MAGIC), uints(4, json.length), json]);
}

/** From the first `INDEX_PREFIX_BYTES`. Nothing if they are not those of a known format. */
export function recordsOffsetIn(prefix: Uint8Array): number | undefined {
  const isOurs =
    prefix.length >= INDEX_PREFIX_BYTES && READABLE.includes(String.fromCharCode(...prefix.subarray(0, 4)));
  return isOurs ? INDEX_PREFIX_BYTES + getUint(prefix, 4, 4) : undefined;
}

/** From all that comes before the records. Throws if it is damaged. */
export function decodeIndexHead(bytes: Uint8Array): IndexHead {
  return indexHeadSchema.parse(JSON.parse(new TextDecoder().decode(bytes.subarray(INDEX_PREFIX_BYTES))));
}

export function encodeRecords(records: readonly SampleRecord[]): Uint8Array {
  const bytes = new Uint8Array(RECORD_BYTES * records.length);
  for (const [place, record] of records.entries()) {
    const at = RECORD_BYTES * place;
    bytes[at] = record.track;
    bytes[at + 1] =
      (record.keyframe ? FLAG.keyframe : 0) |
      (record.startsCut ? FLAG.startsCut : 0) |
      (record.endsBatch ? FLAG.endsBatch : 0);
    setUint(bytes, at + 2, 7, record.offset);
    setUint(bytes, at + 9, 7, record.time);
    setUint(bytes, at + 16, 4, record.size);
    setUint(bytes, at + 20, 4, record.storedSize);
    setUint(bytes, at + 24, 4, record.duration);
    setUint(bytes, at + 28, 4, record.compositionOffset);
  }
  return bytes;
}

/** Bytes after the last whole record are ignored. */
export function decodeRecords(bytes: Uint8Array): SampleRecord[] {
  return Array.from({ length: Math.floor(bytes.length / RECORD_BYTES) }, (_, place) => {
    const at = RECORD_BYTES * place;
    const flags = getUint(bytes, at + 1, 1);
    return {
      track: getUint(bytes, at, 1),
      keyframe: (flags & FLAG.keyframe) !== 0,
      startsCut: (flags & FLAG.startsCut) !== 0,
      endsBatch: (flags & FLAG.endsBatch) !== 0,
      offset: getUint(bytes, at + 2, 7),
      time: getUint(bytes, at + 9, 7),
      size: getUint(bytes, at + 16, 4),
      storedSize: getUint(bytes, at + 20, 4),
      duration: getUint(bytes, at + 24, 4),
      compositionOffset: getUint(bytes, at + 28, 4),
    };
  });
}

/** Those that are wanted, as they were written. The last batch may be a part of one, and none is empty. */
export function inBatches(
  records: readonly SampleRecord[],
  isWanted: (record: SampleRecord) => boolean,
): SampleRecord[][] {
  const batches: SampleRecord[][] = [];
  for (const [place, record] of records.entries()) {
    if (records[place - 1]?.endsBatch ?? true) batches.push([]);
    if (isWanted(record)) batches.at(-1)?.push(record);
  }
  return batches.filter(({ length }) => length > 0);
}

/** The bytes of the file from the first of these to the last. */
export function extentOf(records: readonly SampleRecord[]): { start: number; end: number } {
  const { offset = 0, storedSize = 0 } = records.at(-1) ?? {};
  return { start: records[0]?.offset ?? 0, end: offset + storedSize };
}

export function sizeOfObject({ bytes, recordsAt, samples }: SegmentReport, object: SegmentObject): number {
  return object === 'media' ? bytes : recordsAt + RECORD_BYTES * samples;
}
