import { durationMsOf } from '../../codecs/audio.ts';
import type { Codec } from '../../codecs/catalog.ts';
import type { Depacketized } from '../../codecs/depacketizer.ts';
import { DecodeOrder } from './decode-order.ts';
import { type FrameReader, type FrameTrack, trackOfCodec } from './frame.ts';
import { Interleaver } from './interleaver.ts';
import { captureOf, MAX_AUDIO_LAG_MS, type Stamp, Synchronizer } from './synchronizer.ts';
import { UnbrokenAudio } from './unbroken-audio.ts';

/** A source's first frames wait this long, since its first packets are often delayed, and a few more give a fair guess. */
const SETTLE_MS = 250;
/** A frame waits this long for the other track to catch up, and then goes ahead of it. */
const MAX_INTERLEAVE_WAIT_MS = 150;

export type StampedFrame = Stamp & Depacketized & { readonly codec: Codec };

/** Gives the frames of a stream's tracks their times, and merges them. It has no timer: call `advance` regularly. */
export class FrameTimer {
  readonly #synchronizer: Synchronizer;
  readonly #decodeOrder = new DecodeOrder();
  readonly #interleaver: Interleaver;
  readonly #audio: UnbrokenAudio;
  #audioTrack: FrameTrack | undefined;
  #settling: { untilMs?: number; frames: StampedFrame[] } | undefined;
  #lastVideo: { decodeMs: number; capturedAtMs: number } | undefined;
  #nowMs = 0;

  /** The line starts `leadMs` ahead of the relay's clock. */
  constructor(emit: FrameReader, leadMs = 0) {
    this.#synchronizer = new Synchronizer(leadMs);
    this.#interleaver = new Interleaver(emit, MAX_INTERLEAVE_WAIT_MS);
    this.#audio = new UnbrokenAudio((frame) => this.#interleaver.add(frame, this.#nowMs));
  }

  /** Releases all that the last source left. The next has these codecs. */
  changeSource(codecs: readonly Codec[]): void {
    this.#settle();
    this.#fillAudio(0);
    this.#interleaver.release(Number.POSITIVE_INFINITY);
    this.#synchronizer.reset();
    this.#decodeOrder.reset();
    this.#interleaver.awaited = codecs.map(trackOfCodec);
    this.#audioTrack = this.#interleaver.awaited.find(({ kind }) => kind === 'audio');
    this.#settling = { frames: [] };
    this.#lastVideo = undefined;
  }

  add(frame: StampedFrame, nowMs: number): void {
    this.#nowMs = nowMs;
    if (!this.#settling) this.#place(frame);
    else if (this.#settling.frames.push(frame) === 1) this.#settling.untilMs = nowMs + SETTLE_MS;
  }

  advance(nowMs: number): void {
    this.#nowMs = nowMs;
    if (nowMs >= (this.#settling?.untilMs ?? Number.POSITIVE_INFINITY)) this.#settle();
    this.#interleaver.release(nowMs);
  }

  /** As `Synchronizer.offsetBeside`. */
  offsetBeside(stamp: Stamp): number | undefined {
    return this.#synchronizer.offsetBeside(stamp);
  }

  /** Each track's frames keep their order, which for video is not that of their times. */
  #settle(): void {
    const frames = this.#settling?.frames.map((frame) => ({ ...frame, atMs: captureOf(frame) })) ?? [];
    this.#settling = undefined;
    const audio = frames.filter(({ kind }) => kind === 'audio');
    let placed = 0;
    for (const picture of frames.filter(({ kind }) => kind === 'video')) {
      for (let sound = audio[placed]; sound && sound.atMs < picture.atMs; sound = audio[++placed]) this.#place(sound);
      this.#place(picture);
    }
    for (const sound of audio.slice(placed)) this.#place(sound);
  }

  #place(frame: StampedFrame): void {
    const { kind, codec, data, setup } = frame;
    const stampedMs = this.#synchronizer.place(frame);
    const capturedAtMs = captureOf(frame);
    const track = trackOfCodec(codec);
    if (kind === 'audio') {
      this.#audio.add(track, { data, durationMs: durationMsOf(codec, data) }, stampedMs, capturedAtMs);
      return;
    }
    const decodeMs = this.#decodeOrder.next(stampedMs, setup?.reorderDepth);
    const presentMs = Math.max(decodeMs, stampedMs);
    this.#interleaver.add({ track, data, setup, decodeMs, presentMs, durationMs: 0, capturedAtMs }, this.#nowMs);
    this.#lastVideo = { decodeMs, capturedAtMs };
    if (this.#audioTrack) this.#audio.startBy(decodeMs);
    this.#fillAudio(MAX_AUDIO_LAG_MS);
  }

  #fillAudio(lagMs: number): void {
    if (!this.#audioTrack || !this.#lastVideo) return;
    this.#audio.fill(this.#audioTrack, this.#lastVideo.decodeMs - lagMs, this.#lastVideo.capturedAtMs - lagMs);
  }
}
