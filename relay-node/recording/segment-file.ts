import { type FileHandle, unlink } from 'node:fs/promises';
import { sizeOf } from '../../shared/media/bytes.ts';
import type { SegmentHead } from '../../shared/recording/reports.ts';
import {
  CLOSING_BYTE,
  encodeIndexHead,
  encodeRecords,
  RECORD_BYTES,
  type SampleRecord,
} from '../../shared/recording/sample-index.ts';
import { nowMs } from '../net/clock.ts';
import type { Container, Muxed } from '../protocols/containers/container.ts';
import { type Disk, writeAt } from './disk.ts';
import { type LocalRecording, LocalSegment } from './local-segment.ts';

const SYNC_INTERVAL_MS = 5_000;

export interface SegmentHandles {
  readonly media: FileHandle;
  readonly index: FileHandle;
}

/** A segment that is open. Each batch goes to the file before it goes to the index, so what is indexed is whole. */
export class SegmentFile {
  readonly segment: LocalSegment;
  readonly #disk: Disk;
  readonly #container: Container;
  readonly #handles: SegmentHandles;
  #syncedAtMs = nowMs();

  /** Leaves nothing behind if it fails. The segment's name may differ from the one that is wanted. */
  static async create(
    disk: Disk,
    container: Container,
    recording: LocalRecording,
    wanted: Omit<SegmentHead, 'headerBytes'>,
  ): Promise<SegmentFile> {
    const { id } = recording.head;
    const header = container.header(wanted.tracks);
    const { name, handle: media } = await disk.createFile(wanted.name, `-${id}-${wanted.number}`);
    const head = { ...wanted, name, headerBytes: sizeOf(header) };
    const indexHead = encodeIndexHead({ recording: recording.head, segment: head });
    const index = await disk.createIndex(id, head.number).catch(async (error: unknown) => {
      await Promise.allSettled([media.close(), disk.remove(name)]);
      throw error;
    });
    const file = new SegmentFile(disk, container, new LocalSegment(recording, head, indexHead.length), {
      media,
      index,
    });
    try {
      await writeAt(index, 0, [indexHead]);
      await writeAt(media, 0, header);
      return file;
    } catch (error) {
      await file.close('continued');
      throw error;
    }
  }

  constructor(disk: Disk, container: Container, segment: LocalSegment, handles: SegmentHandles) {
    this.#disk = disk;
    this.#container = container;
    this.segment = segment;
    this.#handles = handles;
  }

  /** `timeOf` gives a sample's time in the recording, where the file has its own. */
  async append(batch: readonly Muxed[], startsCut: boolean, timeOf: (muxed: Muxed) => number): Promise<void> {
    const { segment } = this;
    const { media, index } = this.#handles;
    let end = segment.mediaBytes;
    const records = batch.map((muxed, place): SampleRecord => {
      const { track, duration, compositionOffset, keyframe, data } = muxed.sample;
      const [offset, storedSize] = [end + sizeOf(muxed.before), sizeOf(muxed.stored)];
      end = offset + storedSize;
      const marks = { startsCut: startsCut && place === 0, endsBatch: place === batch.length - 1 };
      return {
        track,
        time: timeOf(muxed),
        duration,
        compositionOffset,
        keyframe,
        size: data.length,
        offset,
        storedSize,
        ...marks,
      };
    });
    await writeAt(
      media,
      segment.mediaBytes,
      batch.flatMap(({ before, stored }) => [...before, ...stored]),
    );
    await writeAt(index, this.#indexBytes(), [encodeRecords(records)]);
    segment.add(records);
    if (nowMs() - this.#syncedAtMs < SYNC_INTERVAL_MS) return;
    this.#syncedAtMs = nowMs();
    for (const handle of [media, index]) void this.#disk.sync(handle);
  }

  /**
   * Cuts off any batch that is not whole, and gives the file its duration. A segment without samples is deleted. It never
   * rejects: on a disk that is failing, the file stays as it was, which plays.
   */
  async close(how: keyof typeof CLOSING_BYTE): Promise<void> {
    const { segment } = this;
    const handles = Object.values(this.#handles);
    if (segment.samples === 0) {
      const indexPath = this.#disk.indexPathOf(segment.recording.head.id, segment.head.number);
      await Promise.allSettled([
        ...handles.map((handle) => handle.close()),
        this.#disk.remove(segment.head.name),
        unlink(indexPath),
      ]);
      await this.#disk.removeEmptyDirectories(segment.head.name);
      return;
    }
    await this.#seal(how).catch(() => this.#handles.media.truncate(segment.bytes).catch(() => {}));
    segment.state = 'closed';
    for (const handle of handles) void this.#disk.sync(handle).then(() => handle.close().catch(() => {}));
  }

  async #seal(how: keyof typeof CLOSING_BYTE): Promise<void> {
    const { segment } = this;
    const { media, index } = this.#handles;
    const [{ tracks }, ending] = [segment.head, segment.ending()];
    const trailer = this.#container.trailer?.(tracks, ending) ?? [];
    await index.truncate(this.#indexBytes());
    await media.truncate(segment.mediaBytes);
    await writeAt(media, segment.mediaBytes, trailer);
    segment.trailerBytes = sizeOf(trailer);
    await writeAt(media, 0, this.#container.header(tracks, ending));
    await writeAt(index, this.#indexBytes(), [Uint8Array.of(CLOSING_BYTE[how])]);
  }

  #indexBytes(): number {
    return this.segment.recordsAt + RECORD_BYTES * this.segment.samples;
  }
}
