// Reads back what an earlier process left on the disk, and mends what it was writing when it ended.
import { type FileHandle, open, readdir, rename, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import {
  CLOSING_BYTE,
  decodeIndexHead,
  decodeRecords,
  INDEX_PREFIX_BYTES,
  type IndexHead,
  RECORD_BYTES,
  recordsOffsetIn,
  type SampleRecord,
} from '../../shared/recording/sample-index.ts';
import { type Disk, readAt, unlessMissing } from './disk.ts';
import { formatNamed } from './formats.ts';
import { type LocalRecording, LocalSegment } from './local-segment.ts';
import { SegmentFile } from './segment-file.ts';

const MAX_HEAD_BYTES = 256 * 1024;
const RECORDS_PER_READ = 4_096;

export interface Recovered {
  readonly recording: LocalRecording;
  /** Those that were open, and have now been closed. */
  readonly mended: readonly LocalSegment[];
}

/** The numbers of the segments that have an index, rising, by recording. */
export async function findLeftovers(disk: Disk): Promise<Map<string, number[]>> {
  const found = new Map<string, number[]>();
  for (const name of (await unlessMissing(readdir(disk.indexDirectory))) ?? []) {
    const [, id, number] = /^([\da-f]{16})-(\d{1,12})$/.exec(name) ?? [];
    if (id)
      found
        .set(id, found.get(id) ?? [])
        .get(id)
        ?.push(Number(number));
  }
  for (const numbers of found.values()) numbers.sort((a, b) => a - b);
  return found;
}

/** Nothing if none of it is left. `onDamage` hears of each index that is set aside; its media file is not touched. */
export async function recover(
  disk: Disk,
  id: string,
  numbers: readonly number[],
  onDamage: (path: string) => void,
): Promise<Recovered | undefined> {
  let recording: LocalRecording | undefined;
  const mended: LocalSegment[] = [];
  for (const number of numbers) {
    const path = disk.indexPathOf(id, number);
    const index = await unlessMissing(open(path, 'r+'));
    if (!index) continue;
    try {
      const head = await readHead(index);
      if (head?.recording.id !== id || head.segment.number !== number) {
        const isEmpty = (await index.stat()).size === 0;
        await (isEmpty ? unlink(path) : rename(path, join(disk.indexDirectory, `damaged-${id}-${number}`)));
        if (!isEmpty) onDamage(path);
        continue;
      }
      recording ??= { head: head.recording, state: 'interrupted', segments: new Map() };
      const segment = new LocalSegment(recording, head.segment, head.recordsAt);
      if ((await restore(disk, segment, index)) && segment.samples > 0) mended.push(segment);
      if (segment.samples > 0) recording.segments.set(number, segment);
    } finally {
      await index.close();
    }
  }
  return recording?.segments.size ? { recording, mended } : undefined;
}

async function readHead(index: FileHandle): Promise<(IndexHead & { recordsAt: number }) | undefined> {
  const recordsAt = recordsOffsetIn(await readAt(index, 0, INDEX_PREFIX_BYTES));
  if (recordsAt === undefined || recordsAt > MAX_HEAD_BYTES) return undefined;
  const bytes = await readAt(index, 0, recordsAt);
  try {
    const head = decodeIndexHead(bytes);
    return formatNamed(head.recording.format) && { ...head, recordsAt };
  } catch {
    return undefined;
  }
}

/** Returns whether the segment had to be closed. */
async function restore(disk: Disk, segment: LocalSegment, index: FileHandle): Promise<boolean> {
  const { recording, head, recordsAt } = segment;
  const media = await unlessMissing(open(disk.pathOf(head.name), 'r+'));
  try {
    const mediaBytes = (await media?.stat())?.size ?? Number.POSITIVE_INFINITY;
    await addWholeBatches(segment, index, mediaBytes);
    const rest = await readAt(index, recordsAt + RECORD_BYTES * segment.samples, 2);
    const closing = rest.length === 1 ? rest[0] : undefined;
    if (closing === CLOSING_BYTE.complete) recording.state = 'complete';
    const container = formatNamed(recording.head.format)?.container;
    if (!media || !container) {
      segment.state = 'lost';
      if (segment.samples === 0) await unlink(disk.indexPathOf(recording.head.id, head.number));
      return false;
    }
    if (closing === CLOSING_BYTE.complete || closing === CLOSING_BYTE.continued) {
      segment.state = 'closed';
      segment.trailerBytes = mediaBytes - segment.mediaBytes;
      return false;
    }
    await new SegmentFile(disk, container, segment, { media, index }).close('continued');
    return true;
  } finally {
    await media?.close();
  }
}

/** After a power cut, either file may be shorter than the other says, or end in zeros. */
async function addWholeBatches(segment: LocalSegment, index: FileHandle, mediaBytes: number): Promise<void> {
  let batch: SampleRecord[] = [];
  let end = segment.mediaBytes;
  for (let at = segment.recordsAt; ; at += RECORD_BYTES * RECORDS_PER_READ) {
    const records = decodeRecords(await readAt(index, at, RECORD_BYTES * RECORDS_PER_READ));
    for (const record of records) {
      if (record.offset < end || record.storedSize === 0 || record.offset + record.storedSize > mediaBytes) return;
      end = record.offset + record.storedSize;
      batch.push(record);
      if (!record.endsBatch) continue;
      segment.add(batch);
      batch = [];
    }
    if (records.length < RECORDS_PER_READ) return;
  }
}
