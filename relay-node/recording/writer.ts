import { type TrackDescription, timescaleOf } from '../../shared/media/track.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { nameFrom } from '../../shared/recording/file-name.ts';
import { nowMs, toSystemMs } from '../net/clock.ts';
import type { Container } from '../protocols/containers/container.ts';
import type { Batch, SegmentStart } from './batcher.ts';
import { describeDiskError } from './disk.ts';
import type { Format } from './formats.ts';
import type { LocalRecording } from './local-segment.ts';
import { SegmentFile } from './segment-file.ts';
import type { Shelf } from './shelf.ts';

/** What may wait for the disk. Past either, the recording ends; what is waiting is still written when the disk is back. */
export const MAX_BACKLOG = { bytes: 32 * 1024 * 1024, ms: 10_000 } as const;

export interface WriterOptions {
  readonly shelf: Shelf;
  readonly recording: LocalRecording;
  readonly format: Format;
  readonly template: string;
  /** The first batch is on the disk. */
  onStarted(): void;
  /** Called at most once. It takes no more batches, and `finish` should follow. */
  onFailure(reason: EndReason): void;
}

/** Writes the batches of one recording, one after another, without ever making their source wait. */
export class Writer {
  readonly #options: WriterOptions;
  readonly #backlog: { batch: Batch; sinceMs: number }[] = [];
  #backlogBytes = 0;
  #writing: Promise<void> | undefined;
  #hasFailed = false;
  #file: SegmentFile | undefined;
  #fileName: string | undefined;
  #begun: { atMs: number; mux: ReturnType<Container['createMuxer']>; directory: string | undefined } | undefined;

  constructor(options: WriterOptions) {
    this.#options = options;
  }

  /** Between two files, that of the last. */
  get fileName(): string | undefined {
    return this.#fileName;
  }

  write(batch: Batch): void {
    if (this.#hasFailed) return;
    this.#backlog.push({ batch, sinceMs: nowMs() });
    this.#backlogBytes += batch.bytes;
    this.#writing ??= this.#drain();
    const waitedMs = nowMs() - (this.#backlog[0]?.sinceMs ?? nowMs());
    if (waitedMs > MAX_BACKLOG.ms || this.#backlogBytes > MAX_BACKLOG.bytes) {
      const behind = `${Math.round(waitedMs / 1000)} s and ${Math.round(this.#backlogBytes / 1e6)} MB`;
      this.#fail({ code: 'disk-slow', detail: `The disk fell behind by ${behind}.` });
    }
  }

  /** Resolves once all is written and closed, which on a disk that hangs is never. It does not reject. */
  async finish(): Promise<void> {
    const { shelf, recording } = this.#options;
    await this.#writing;
    await this.#closeFile(this.#hasFailed ? 'continued' : 'complete');
    await shelf.end(recording, this.#hasFailed ? 'interrupted' : 'complete');
  }

  async #drain(): Promise<void> {
    try {
      for (let next = this.#backlog[0]; next; next = this.#backlog[0]) {
        await this.#append(next.batch);
        this.#backlog.shift();
        this.#backlogBytes -= next.batch.bytes;
      }
    } catch (error) {
      this.#backlog.length = 0;
      this.#fail(describeDiskError(error));
    }
    this.#writing = undefined;
  }

  async #append({ samples, startsCut, startsSegment }: Batch): Promise<void> {
    const { shelf, onStarted } = this.#options;
    await shelf.disk.requireRoom();
    if (startsSegment) await this.#openFile(startsSegment);
    if (!this.#file || !this.#begun) throw new Error('a recording must start with a segment');
    const { segment } = this.#file;
    const { tracks, originMs, number } = segment.head;
    const originOf = (track: number): number => Math.floor((originMs * timescaleOf(tracks, track)) / 1000);
    const muxed = this.#begun.mux(samples.map((sample) => ({ ...sample, time: sample.time - originOf(sample.track) })));
    await this.#file.append(muxed, startsCut, ({ sample }) => sample.time + originOf(sample.track));
    if (!startsSegment) return;
    shelf.add(segment);
    if (number === 0) onStarted();
  }

  async #openFile({ tracks, originMs, capturedAtMs }: SegmentStart): Promise<void> {
    const { shelf, recording, format, template } = this.#options;
    const previous = this.#file?.segment;
    await this.#closeFile('continued');
    const startedAtMs = toSystemMs(capturedAtMs);
    const number = previous ? previous.head.number + 1 : 0;
    const stem = nameFrom(template, {
      ...recording.head,
      index: number,
      timeMs: startedAtMs,
      startMs: this.#begun?.atMs ?? startedAtMs,
    });
    const { directory } = await this.#begin(tracks, startedAtMs, stem);
    this.#file = await SegmentFile.create(shelf.disk, format.container, recording, {
      number,
      name: `${directory ? `${directory}/${number}` : stem}.${format.extension}`,
      startedAtMs,
      tracks,
      originMs: format.isContinuous ? 0 : originMs,
      earlierCuts: previous ? previous.head.earlierCuts + previous.cutCount : 0,
    });
    this.#fileName = this.#file.segment.head.name;
  }

  async #begin(
    tracks: readonly TrackDescription[],
    atMs: number,
    stem: string,
  ): Promise<{ directory: string | undefined }> {
    const { shelf, recording, format } = this.#options;
    this.#begun ??= {
      atMs,
      mux: format.container.createMuxer(tracks),
      directory: format.isClip && (await shelf.disk.createDirectory(stem, `-${recording.head.id}`)),
    };
    return this.#begun;
  }

  async #closeFile(how: 'continued' | 'complete'): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close(how);
    if (file?.segment.samples) this.#options.shelf.close(file.segment);
  }

  #fail(reason: EndReason): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    // Later, since a batch comes from within the frame view, which the listener will leave.
    queueMicrotask(() => this.#options.onFailure(reason));
  }
}
