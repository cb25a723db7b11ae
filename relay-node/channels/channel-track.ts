import { isDeepStrictEqual } from 'node:util';
import type { TrackOrder } from '../../shared/channels.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { endReasonOf } from '../../shared/refusal.ts';
import { nowMs } from '../net/clock.ts';
import { type Frame, type FrameTrack, keyOfTrack, type SourceFrame } from '../stream/frames/frame.ts';
import type { Stream } from '../stream/stream.ts';
import type { Alignment } from './alignment.ts';
import { Backlog } from './backlog.ts';
import { chooseTrack, describeLack, openTap, type Tap, type TrackChoice } from './track-tap.ts';

/** After a rendition could not be made. */
const RETRY_MS = 5_000;

interface Reading {
  readonly stream: Stream;
  readonly choice: TrackChoice;
  tap?: Tap;
  hasTrack?: boolean;
  failure?: { readonly reason: EndReason; readonly atMs: number };
}

/** One track of a channel. It keeps its name and its line of time, whichever stream or publisher it is read from. */
export class ChannelTrack {
  /** When it last had a frame, or began to read. */
  heardAtMs = 0;
  readonly #id: number;
  readonly #alignment: Alignment;
  readonly #backlog = new Backlog();
  #order: TrackOrder;
  #reading: Reading | undefined;
  #lack: EndReason | undefined;
  #track: FrameTrack | undefined;
  #write: ((frame: SourceFrame) => void) | undefined;
  #writtenMs = Number.NEGATIVE_INFINITY;

  constructor(id: number, order: TrackOrder, alignment: Alignment) {
    this.#id = id;
    this.#order = order;
    this.#alignment = alignment;
  }

  get order(): TrackOrder {
    return this.#order;
  }

  /** The last that it had. It is the same object for as long as the format is the same. */
  get track(): FrameTrack | undefined {
    return this.#track;
  }

  /** Its stream has it now. */
  get isPresent(): boolean {
    return !!this.#reading?.hasTrack;
  }

  /** A reader that changed to it now would not have to wait for a keyframe. */
  get canJoin(): boolean {
    return this.#order.kind !== 'video' || !this.#backlog.isEmpty;
  }

  /** How far it has come on the channel's line. */
  get writtenMs(): number {
    return this.#writtenMs;
  }

  /** Why it is not present, though its stream is live. */
  get lack(): EndReason | undefined {
    return this.#reading?.failure?.reason ?? this.#lack;
  }

  configure(order: TrackOrder): void {
    if (!isDeepStrictEqual(order, this.#order)) this.close();
    this.#order = order;
  }

  /** Safe to repeat. `stream` is absent while its source is not live. */
  follow(stream: Stream | undefined): void {
    const choice = stream && chooseTrack(stream, this.#order);
    this.#lack = stream && !choice ? describeLack(stream, this.#order) : undefined;
    const known = this.#reading;
    const isDue = !!known?.failure && nowMs() - known.failure.atMs >= RETRY_MS;
    if (stream === known?.stream && choice === known?.choice && !isDue) return;
    this.close();
    if (stream && choice) this.#open({ stream, choice });
  }

  /**
   * From now on its frames go to `write`, once its source has a place. Returns those that were waiting, which come first,
   * and after `afterMs`.
   */
  flow(write: (frame: SourceFrame) => void, afterMs: number): SourceFrame[] {
    const offsetMs = this.#alignment.offsetOf(this.#order.stream);
    if (offsetMs === undefined) return [];
    this.#write = write;
    return this.#backlog.take(afterMs - offsetMs).flatMap((frame) => this.#move(frame, offsetMs));
  }

  pause(): void {
    this.#write = undefined;
  }

  requestKeyframe(): void {
    this.#reading?.tap?.requestKeyframe();
  }

  close(): void {
    const tap = this.#reading?.tap;
    this.#reading = this.#write = undefined;
    this.#backlog.clear();
    tap?.close();
  }

  #open(reading: Reading): void {
    this.#reading = reading;
    this.heardAtMs = nowMs();
    const fail = (reason: EndReason): void => {
      this.close();
      this.#reading = { stream: reading.stream, choice: reading.choice, failure: { reason, atMs: nowMs() } };
    };
    try {
      reading.tap = openTap(reading.stream, this.#order.kind, reading.choice, {
        onTrack: (track) => void (reading === this.#reading && this.#onTrack(reading, track)),
        onFrame: (frame) => void (reading === this.#reading && this.#onFrame(frame)),
        onFailure: fail,
      });
    } catch (error) {
      fail(endReasonOf(error));
    }
  }

  #onTrack(reading: Reading, given: FrameTrack | undefined): void {
    reading.hasTrack = !!given;
    const { name, language = given?.language } = this.#order;
    const track = given && { ...given, id: this.#id, name, language };
    if (!track || (this.#track && keyOfTrack(track) === keyOfTrack(this.#track))) return;
    // Its frames wait until the channel has declared it.
    this.#track = track;
    this.#write = undefined;
    this.#backlog.clear();
  }

  #onFrame(frame: Frame): void {
    const { stream, kind } = this.#order;
    this.heardAtMs = nowMs();
    // Some encoders stamp data from a clock of its own, and it may be too rare to tell by.
    if (kind !== 'data') this.#alignment.note(stream, frame, nowMs());
    const offsetMs = this.#alignment.offsetOf(stream);
    if (offsetMs === undefined) this.#write = undefined;
    if (!this.#backlog.admits(frame)) this.requestKeyframe();
    else if (offsetMs === undefined || !this.#write) this.#backlog.add(frame, nowMs());
    else for (const moved of this.#move(frame, offsetMs)) this.#write(moved);
  }

  #move(frame: Frame, offsetMs: number): SourceFrame[] {
    const [track, decodeMs, presentMs] = [this.#track, frame.decodeMs + offsetMs, frame.presentMs + offsetMs];
    this.#writtenMs = Math.max(this.#writtenMs, presentMs);
    return track ? [{ ...frame, track, decodeMs, presentMs }] : [];
  }
}
