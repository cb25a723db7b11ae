import type { FeedProgress } from '../../shared/feeds.ts';
import type { Programme } from '../../shared/files.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { nowMs } from '../net/clock.ts';
import { reasonFor } from '../net/failure.ts';
import type { FrameTrack, SourceFrame, VideoQuirk } from '../stream/frames/frame.ts';
import { type Cue, cuesOf, type Place } from './cues.ts';
import { FileFault } from './file-fault.ts';
import type { Reels } from './projector.ts';

/** How much is read ahead, which covers the opening of the next item. */
const READ_AHEAD = { ms: 2_000, bytes: 16 * 1024 * 1024, frames: 4_096 } as const;
/** So much is read before it is ready, to see whether there are B-frames. */
const PREVIEW_MS = 500;
/** After a shorter stall it catches up with the clock. After a longer one it goes on from where it was. */
const MAX_CATCH_UP_MS = 2_000;
const MAX_PROBLEMS = 256;
const FINISHED: EndReason = { code: 'stream-ended', detail: 'It was played to its end.' };

/** What a `FrameInlet` is to a player. */
export interface Screen {
  declare(tracks: readonly FrameTrack[], quirk: VideoQuirk | undefined): void;
  write(frame: SourceFrame): void;
}

/** None is called before the constructor has returned, or after `close`. */
export interface PlayerListener {
  /** It can `start` without delay. */
  onReady(tracks: readonly FrameTrack[], quirk: VideoQuirk | undefined): void;
  /** Of an item that is left out, wholly or in part. Once for each. */
  onProblem(detail: string): void;
  /** `stream-ended` after the last frame, or why nothing more can be played. It has closed itself. */
  onEnd(reason: EndReason): void;
}

/** Plays a programme in real time. Each frame is due at a fixed distance from the start, so lateness never adds up. */
export class Player {
  readonly #reels: Reels;
  readonly #listener: PlayerListener;
  readonly #closing = new AbortController();
  readonly #queue: Cue[] = [];
  readonly #problems = new Set<string>();
  #queuedBytes = 0;
  #bytes = 0;
  #place: Place | undefined;
  #problem: string | undefined;
  #isReady = false;
  #onRoom: (() => void) | undefined;
  /** Why no more will be read. */
  #ending: EndReason | undefined;
  /** `originMs` is when the programme's time 0 is due. */
  #playing: { screen: Screen; originMs: number; tracks?: readonly FrameTrack[]; timer?: NodeJS.Timeout } | undefined;

  constructor(programme: Programme, reels: Reels, listener: PlayerListener) {
    this.#reels = reels;
    this.#listener = listener;
    queueMicrotask(() => void this.#read(programme));
  }

  /** Of the frames that it has played. */
  get bytes(): number {
    return this.#bytes;
  }

  get progress(): FeedProgress {
    return { ...this.#place, ...(this.#problem && { detail: this.#problem }) };
  }

  /** Only once it is ready. */
  start(screen: Screen): void {
    this.#playing = { screen, originMs: nowMs() - (this.#queue[0]?.frame.decodeMs ?? 0) };
    this.#play();
  }

  close(): void {
    this.#closing.abort();
    clearTimeout(this.#playing?.timer);
    this.#playing = undefined;
    this.#queue.length = 0;
    this.#reels.close();
    this.#onRoom?.();
  }

  async #read(programme: Programme): Promise<void> {
    const { signal } = this.#closing;
    try {
      for await (const cue of cuesOf(programme, this.#reels, { signal, onProblem: (detail) => this.#note(detail) })) {
        if (signal.aborted) return;
        this.#enqueue(cue);
        if (this.#holds(PREVIEW_MS)) this.#becomeReady();
        if (!this.#playing?.timer) this.#play();
        while (this.#holds(READ_AHEAD.ms)) await new Promise<void>((resolve) => (this.#onRoom = resolve));
      }
      this.#ending = FINISHED;
    } catch (error) {
      this.#ending = error instanceof FileFault ? { code: 'file-unplayable', detail: error.message } : reasonFor(error);
    }
    if (signal.aborted) return;
    if (this.#queue.length === 0) this.#end(this.#ending);
    else this.#becomeReady();
  }

  /** The first picture of an item may be due before the last sound of the one before. */
  #enqueue(cue: Cue): void {
    const comesFirst = ({ tracks, frame }: Cue): boolean =>
      tracks !== cue.tracks || frame.track === cue.frame.track || frame.decodeMs <= cue.frame.decodeMs;
    this.#queue.splice(this.#queue.findLastIndex(comesFirst) + 1, 0, cue);
    this.#queuedBytes += cue.frame.data.length;
  }

  #holds(spanMs: number): boolean {
    const [first, last] = [this.#queue[0], this.#queue.at(-1)];
    if (!first || !last) return false;
    const isFull = this.#queuedBytes >= READ_AHEAD.bytes || this.#queue.length >= READ_AHEAD.frames;
    return isFull || last.frame.decodeMs - first.frame.decodeMs >= spanMs;
  }

  #becomeReady(): void {
    if (this.#isReady) return;
    this.#isReady = true;
    const shownMs = this.#queue.flatMap(({ frame }) => (frame.track.kind === 'video' ? frame.presentMs : []));
    const reorders = shownMs.some((atMs, place) => atMs < (shownMs[place - 1] ?? atMs));
    this.#listener.onReady(this.#queue[0]?.tracks ?? [], reorders ? 'b-frames' : undefined);
  }

  #play(): void {
    const playing = this.#playing;
    if (!playing) return;
    playing.timer = undefined;
    for (let cue = this.#queue[0]; cue; cue = this.#queue[0]) {
      const { frame, tracks, place } = cue;
      const lateMs = nowMs() - playing.originMs - frame.decodeMs;
      if (lateMs < 0) {
        playing.timer = setTimeout(() => this.#play(), Math.ceil(-lateMs));
        break;
      }
      if (lateMs > MAX_CATCH_UP_MS && frame.track.kind !== 'data') playing.originMs += lateMs;
      this.#queue.shift();
      this.#queuedBytes -= frame.data.length;
      this.#bytes += frame.data.length;
      this.#place = place;
      if (tracks !== playing.tracks) playing.screen.declare(tracks, undefined);
      playing.tracks = tracks;
      const { originMs } = playing;
      playing.screen.write({ ...frame, decodeMs: originMs + frame.decodeMs, presentMs: originMs + frame.presentMs });
    }
    this.#onRoom?.();
    if (this.#ending && this.#playing && this.#queue.length === 0) this.#end(this.#ending);
  }

  #note(problem: string): void {
    this.#problem = problem;
    if (this.#problems.has(problem) || this.#problems.size >= MAX_PROBLEMS || this.#closing.signal.aborted) return;
    this.#problems.add(problem);
    this.#listener.onProblem(problem);
  }

  #end(reason: EndReason): void {
    this.close();
    this.#listener.onEnd(reason);
  }
}
