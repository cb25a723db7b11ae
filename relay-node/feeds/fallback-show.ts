import type { Logger } from 'pino';
import type { FeedReport } from '../../shared/feeds.ts';
import { type Item, titleOfAll } from '../../shared/files.ts';
import { Player, type Screen } from '../files/player.ts';
import type { Reels } from '../files/projector.ts';
import type { FrameTrack, SourceFrame, VideoQuirk } from '../stream/frames/frame.ts';
import { FrameInlet } from '../stream/frames/frame-inlet.ts';
import { RecentFrames } from '../stream/frames/recent-frames.ts';
import { ownSource } from '../stream/source.ts';
import type { Stream } from '../stream/stream.ts';
import { Attempts } from './attempts.ts';

export interface FallbackOptions {
  readonly log: Logger;
  createReels(log: Logger): Reels;
}

/** One fallback, played in a loop. Its files are read once for all the streams that show it. */
export class FallbackShow implements Screen {
  readonly #items: Item[];
  readonly #options: FallbackOptions;
  readonly #attempts = new Attempts(() => this.#attempt());
  /** A stream has an inlet while the show is on its air. */
  readonly #streams = new Map<Stream, FrameInlet | undefined>();
  readonly #recent = new RecentFrames<SourceFrame>();
  #player: Player | undefined;
  /** Empty while it does not play. */
  #tracks: readonly FrameTrack[] = [];
  #quirk: VideoQuirk | undefined;

  constructor(items: Item[], options: FallbackOptions) {
    this.#items = items;
    this.#options = options;
    this.#attempts.retryIn(0);
  }

  get isShown(): boolean {
    return this.#streams.size > 0;
  }

  /** It goes on air in a later turn, since the stream may be in the middle of a change. */
  add(stream: Stream): void {
    this.#streams.set(stream, undefined);
    queueMicrotask(() => this.#putOnAir(stream));
  }

  remove(stream: Stream): void {
    this.#streams.delete(stream);
    stream.setStandIn(undefined);
  }

  report(): Omit<FeedReport, 'relay'>[] {
    const common = { url: `file:${titleOfAll(this.#items)}`, ...this.#player?.progress, ...this.#attempts.report() };
    return Array.from(this.#streams, ([{ path }, inlet]) => ({
      kind: 'fallback',
      path,
      bytes: inlet?.received.bytes,
      ...common,
    }));
  }

  declare(tracks: readonly FrameTrack[]): void {
    if (tracks[0] !== this.#tracks[0]) this.#recent.clear();
    this.#tracks = tracks;
    for (const inlet of this.#streams.values()) inlet?.declare(tracks, undefined);
  }

  write(frame: SourceFrame): void {
    if (frame.track.kind === 'video') this.#recent.add(frame);
    for (const inlet of this.#streams.values()) inlet?.write(frame);
  }

  close(): void {
    this.#attempts.close();
    this.#player?.close();
    this.#takeOffAir();
  }

  #attempt(): void {
    const log = this.#options.log.child({ fallback: titleOfAll(this.#items) });
    const player: Player = new Player({ items: this.#items, loop: true }, this.#options.createReels(log), {
      onReady: (tracks, quirk) => {
        [this.#tracks, this.#quirk] = [tracks, quirk];
        this.#attempts.noteLive();
        for (const stream of this.#streams.keys()) this.#putOnAir(stream);
        player.start(this);
      },
      onProblem: (detail) =>
        void (detail !== this.#attempts.last?.detail && log.warn({ detail }, 'a file cannot be played in full')),
      onEnd: (reason) => {
        this.#attempts.noteEnd(reason);
        this.#takeOffAir();
      },
    });
    this.#player = player;
  }

  #putOnAir(stream: Stream): void {
    if (this.#tracks.length === 0 || !this.#streams.has(stream) || this.#streams.get(stream)) return;
    const frames = new FrameInlet();
    frames.declare(this.#tracks, this.#quirk);
    for (const frame of this.#recent.frames) frames.write(frame);
    this.#streams.set(stream, frames);
    stream.setStandIn(ownSource('fallback', frames));
  }

  #takeOffAir(): void {
    this.#player = undefined;
    this.#tracks = [];
    this.#recent.clear();
    for (const stream of [...this.#streams.keys()]) {
      if (this.#streams.has(stream)) this.#streams.set(stream, undefined);
      stream.setStandIn(undefined);
    }
  }
}
