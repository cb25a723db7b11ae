import { toMs } from '../../shared/media/track.ts';
import type { RecordingHead, RecordingState, SegmentHead, SegmentReport } from '../../shared/recording/reports.ts';
import type { SampleRecord } from '../../shared/recording/sample-index.ts';
import type { Ending } from '../protocols/containers/container.ts';

/** A recording that has segments on this relay's disk, or is about to. */
export interface LocalRecording {
  readonly head: RecordingHead;
  state: RecordingState;
  /** By number, rising. */
  readonly segments: Map<number, LocalSegment>;
}

/** One file on this relay's disk, and the sums of its index. */
export class LocalSegment {
  readonly recording: LocalRecording;
  readonly head: SegmentHead;
  readonly recordsAt: number;
  state: SegmentReport['state'] = 'open';
  /** The edge knows its final size. */
  isIndexed = false;
  samples = 0;
  /** Up to the end of the last batch. */
  mediaBytes: number;
  trailerBytes = 0;
  #endMs = 0;
  readonly #cuts: { sample: number; timeMs: number; offset: number }[] = [];

  constructor(recording: LocalRecording, head: SegmentHead, recordsAt: number) {
    this.recording = recording;
    this.head = head;
    this.recordsAt = recordsAt;
    this.mediaBytes = head.headerBytes;
  }

  get bytes(): number {
    return this.mediaBytes + this.trailerBytes;
  }

  get cutCount(): number {
    return this.#cuts.length;
  }

  /** For a batch that is on the disk. */
  add(batch: readonly SampleRecord[]): void {
    for (const { track, time, duration, startsCut, offset, storedSize } of batch) {
      const timeMs = toMs(this.head.tracks, track, time);
      if (startsCut) this.#cuts.push({ sample: this.samples, timeMs: Math.round(timeMs), offset: this.mediaBytes });
      this.#endMs = Math.max(this.#endMs, Math.ceil(toMs(this.head.tracks, track, time + duration)));
      this.mediaBytes = offset + storedSize;
      this.samples++;
    }
  }

  ending(): Ending {
    const { originMs } = this.head;
    const entries = this.#cuts.map(({ timeMs, offset }) => ({ timeMs: Math.max(0, timeMs - originMs), offset }));
    return { durationMs: this.#endMs - originMs, bytes: this.mediaBytes, entries };
  }

  report(): SegmentReport {
    const { state, bytes, samples, recordsAt } = this;
    const cuts = this.#cuts.map(({ sample, timeMs }): [number, number] => [sample, timeMs]);
    return { ...this.head, state, bytes, samples, recordsAt, endMs: this.#endMs, cuts };
  }
}
