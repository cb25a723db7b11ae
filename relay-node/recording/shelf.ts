import { open, unlink } from 'node:fs/promises';
import type { Logger } from 'pino';
import type { Params, Result } from '../../shared/link.ts';
import { durationMsOf, MAX_CUTS, type RecordingHead, type SegmentReport } from '../../shared/recording/reports.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { EdgeAccess } from '../net/edge-access.ts';
import type { SessionEvent } from '../stream/session-record.ts';
import { type Disk, readAt, unlessMissing } from './disk.ts';
import { formatNamed } from './formats.ts';
import type { LocalRecording, LocalSegment } from './local-segment.ts';
import { Playlists } from './playlists.ts';
import { findLeftovers, recover } from './recovery.ts';
import { RetryQueue } from './retry-queue.ts';
import { Uploader, VanishedError } from './uploader.ts';

const LANES = { index: 2, upload: 3 } as const;
/** In one answer to the edge, which must fit a message. */
const MAX_DESCRIBED_SEGMENTS = 12;
const COMPLAINT_INTERVAL_MS = 60_000;

export interface ShelfOptions {
  readonly disk: Disk;
  readonly edge: EdgeAccess;
  readonly log: Logger;
  emit(event: SessionEvent): void;
}

/** The segments on this relay's disk that the edge has not stored yet, from their first batch until it has. */
export class Shelf {
  readonly disk: Disk;
  readonly #options: ShelfOptions;
  readonly #recordings = new Map<string, LocalRecording>();
  readonly #playlists: Playlists;
  readonly #uploader: Uploader;
  /** Apart from uploads, so that a recording is listed at once however far behind they are. */
  readonly #indexing: RetryQueue<LocalSegment>;
  readonly #uploads: RetryQueue<LocalSegment>;
  /** Whatever touches the disk alone, and must be done in the end. */
  readonly #chores: RetryQueue<() => Promise<void>>;
  readonly #complainedAtMs = new Map<string, number>();
  /** The recordings that an earlier process left, until each is taken up. */
  #leftovers: Set<string> | undefined;

  /** It takes up what an earlier process left. */
  constructor(options: ShelfOptions) {
    const { disk, edge } = options;
    this.disk = disk;
    this.#options = options;

    this.#uploader = new Uploader(edge, disk);
    const complainOf = (what: string) => (error: unknown) => this.#complain(what, error);
    this.#playlists = new Playlists(disk, complainOf('a playlist on the disk could not be written'));
    const behind = complainOf('recordings cannot be uploaded now; they stay on the disk, and the relay tries again');
    this.#indexing = new RetryQueue(LANES.index, (segment, signal) => this.#index(segment, signal), behind);
    this.#uploads = new RetryQueue(LANES.upload, (segment, signal) => this.#upload(segment, signal), behind);
    this.#chores = new RetryQueue(
      1,
      (chore) => chore(),
      complainOf('the recording directory cannot be put in order now'),
    );
    this.#chores.add(() => this.#takeUpLeftovers());
  }

  /** Those that have not been uploaded. */
  segments(): LocalSegment[] {
    return [...this.#recordings.values()].flatMap(({ segments }) => [...segments.values()]);
  }

  /** Throws while that is not known yet. */
  holds(id: string, number: number): boolean {
    if (this.#leftovers?.has(id) ?? true) throw new Refusal('conflict', 'The relay is still reading its disk.');
    return this.#recordings.get(id)?.segments.has(number) ?? false;
  }

  /** Whether the edge has yet to hear something about a recording of this stream, or of any. */
  isIndexing(path?: string): boolean {
    const recordings = [...this.#recordings.values()].filter(({ head }) => (path ?? head.path) === head.path);
    return recordings.some(({ segments }) => [...segments.values()].some((segment) => this.#indexing.has(segment)));
  }

  begin(head: RecordingHead): LocalRecording {
    const recording: LocalRecording = { head, state: 'recording', segments: new Map() };
    this.#recordings.set(head.id, recording);
    return recording;
  }

  /** It has its first batch. The one before it stayed until now, since the last on the disk must tell of a crash. */
  add(segment: LocalSegment): void {
    const { recording, head } = segment;
    recording.segments.set(head.number, segment);
    this.#indexing.add(segment);
    const previous = recording.segments.get(head.number - 1);
    if (previous) this.#uploads.add(previous);
    const outworn = recording.segments.get(head.number - (recording.head.wrap ?? Number.POSITIVE_INFINITY));
    if (outworn) this.#chores.add(() => this.#discard(outworn, false));
  }

  close(segment: LocalSegment): void {
    const { id, path } = segment.recording.head;
    const report = segment.report();
    const { number, name, bytes, startedAtMs } = report;
    const about = {
      number,
      name,
      bytes,
      startedAt: new Date(startedAtMs).toISOString(),
      durationSeconds: durationMsOf(report) / 1000,
    };
    this.#options.emit({ type: 'record-segment', path, recording: id, segment: about });
    this.#indexing.add(segment);
    if (isClip(segment.recording)) void this.#playlists.add(segment);
  }

  async end(recording: LocalRecording, state: LocalRecording['state']): Promise<void> {
    recording.state = state;
    const last = [...recording.segments.values()].at(-1);
    if (!last) return void this.#recordings.delete(recording.head.id);
    this.#indexing.add(last);
    if (isClip(recording)) await this.#playlists.end(last.head.name);
    this.#uploads.add(last);
  }

  progress(): Result<'recording.progress'>['open'] {
    const open = this.segments().filter(({ state }) => state === 'open');
    return open.map((segment) => {
      const report = segment.report();
      const { bytes, endMs, startedAtMs } = report;
      return { id: segment.recording.head.id, bytes, endMs, endedAtMs: startedAtMs + durationMsOf(report) };
    });
  }

  describe(id: string): SegmentReport[] {
    const untold = [...(this.#recordings.get(id)?.segments.values() ?? [])].filter(({ isIndexed }) => !isIndexed);
    let cuts = 0;
    const fits = ({ cutCount }: LocalSegment): boolean => {
      cuts += cutCount;
      return cuts <= MAX_CUTS;
    };
    return untold
      .slice(0, MAX_DESCRIBED_SEGMENTS)
      .filter(fits)
      .map((segment) => segment.report());
  }

  async read({ id, number, object, offset, length }: Params<'recording.read'>): Promise<Buffer> {
    const name = this.#recordings.get(id)?.segments.get(number)?.head.name;
    const path = name && (object === 'media' ? this.disk.pathOf(name) : this.disk.indexPathOf(id, number));
    const file = path && (await unlessMissing(open(path)));
    if (!file) throw new Refusal('not-found', `Segment ${number} of the recording ${id} is not on this relay.`);
    return readAt(file, offset, length).finally(() => file.close());
  }

  /** For a copy that was kept. A name that has been used again, by a segment that is still here, is spared. */
  async removeCopies(files: Params<'recording.remove'>['files']): Promise<void> {
    const inUse = new Set(this.segments().map(({ head }) => head.name));
    for (const { name, bytes } of files) if (!inUse.has(name)) await this.#removeFile(name, bytes);
  }

  /** What is left is taken up at the next start. */
  stop(): void {
    for (const queue of [this.#indexing, this.#uploads, this.#chores]) queue.close();
  }

  async #takeUpLeftovers(): Promise<void> {
    const found = [...(await findLeftovers(this.disk))].filter(([id]) => !this.#recordings.has(id));
    const leftovers = new Set(found.map(([id]) => id));
    this.#leftovers = leftovers;
    for (const [id, numbers] of found)
      this.#chores.add(() => this.#takeUp(id, numbers).then(() => void leftovers.delete(id)));
  }

  async #takeUp(id: string, numbers: readonly number[]): Promise<void> {
    const { log, emit } = this.#options;
    const found = await recover(this.disk, id, numbers, (index) =>
      log.error({ index }, "a recording's index is damaged; its file is left where it is, and will not be uploaded"),
    );
    if (!found) return;
    const { recording, mended } = found;
    this.#recordings.set(id, recording);
    for (const segment of recording.segments.values()) {
      this.#indexing.add(segment);
      if (mended.includes(segment)) this.close(segment);
      else if (isClip(recording) && segment.state === 'closed') await this.#playlists.add(segment);
    }
    await this.end(recording, recording.state);
    for (const segment of recording.segments.values()) this.#uploads.add(segment);
    if (mended.length === 0) return;
    const { path } = recording.head;
    log.warn({ recording: id, path }, 'a recording was cut off when the relay last stopped; its file is mended');
    emit({ type: 'record-stopped', path, recording: id, detail: 'The relay stopped without ending it.' });
  }

  async #index(segment: LocalSegment, signal: AbortSignal): Promise<void> {
    if (!isShelved(segment)) return;
    const isFinal = segment.state !== 'open';
    await this.#uploader.tell(segment, signal);
    segment.isIndexed ||= isFinal;
  }

  async #upload(segment: LocalSegment, signal: AbortSignal): Promise<void> {
    if (!isShelved(segment)) return;
    try {
      await this.#uploader.upload(segment, signal);
    } catch (error) {
      if (!(error instanceof VanishedError)) throw error;
      if (!isShelved(segment)) return;
      this.#options.log.error(
        { file: segment.head.name },
        'a recorded file was removed or cut short before its upload',
      );
      segment.state = 'lost';
      await this.#uploader.tell(segment, signal);
    }
    const { recording, state } = segment;
    // What is left of a damaged file may still be of use to someone.
    const discard = (): Promise<void> => this.#discard(segment, recording.head.keepLocal || state === 'lost');
    await discard().catch(() => this.#chores.add(discard));
  }

  /** The index goes last, so that after a crash this is done again. */
  async #discard(segment: LocalSegment, keepsFile: boolean): Promise<void> {
    const { recording, head } = segment;
    recording.segments.delete(head.number);
    if (isClip(recording)) await this.#playlists.settled;
    if (!keepsFile) await this.#removeFile(head.name, segment.bytes);
    await unlessMissing(unlink(this.disk.indexPathOf(recording.head.id, head.number)));
    if (recording.segments.size === 0 && recording.state !== 'recording') this.#recordings.delete(recording.head.id);
  }

  async #removeFile(name: string, bytes: number): Promise<void> {
    // One that is gone already may have left its entries and its WebVTT, as after a crash.
    if (!(await this.disk.remove(name, bytes)) && (await this.disk.has(name))) return;
    await this.#playlists.remove(name);
    await this.disk.removeEmptyDirectories(name);
  }

  #complain(what: string, error: unknown): void {
    if (Date.now() - (this.#complainedAtMs.get(what) ?? 0) < COMPLAINT_INTERVAL_MS) return;
    this.#complainedAtMs.set(what, Date.now());
    this.#options.log.warn({ cause: (error as Error).message || (error as NodeJS.ErrnoException).code }, what);
  }
}

function isClip({ head }: LocalRecording): boolean {
  return formatNamed(head.format)?.isClip ?? false;
}

function isShelved({ recording, head }: LocalSegment): boolean {
  return recording.segments.has(head.number);
}
