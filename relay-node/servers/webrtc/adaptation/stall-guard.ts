import type { Ticker } from '../../../interceptors/ticker.ts';
import { nowMs } from '../../../net/clock.ts';
import type { TrackSender } from '../track-sender.ts';
import type { Channel } from '../transport.ts';

const TICK_MS = 100;
/** A keyframe makes a backlog too, but a smaller and shorter one. */
const STALL = { ms: 1_000, bytes: 1024 * 1024 } as const;

/** Pauses a viewer's video while TCP holds back what was sent, so that it skips to a keyframe and grows no queue. */
export class StallGuard {
  readonly #video: TrackSender;
  readonly #channel: Channel;
  readonly #ticker: Ticker;
  #clearAtMs = nowMs();
  #stopTicking: (() => void) | undefined;

  constructor(video: TrackSender, channel: Channel, ticker: Ticker) {
    this.#video = video;
    this.#channel = channel;
    this.#ticker = ticker;
    this.onPathChanged();
  }

  /** A viewer on UDP needs no timer. */
  onPathChanged(): void {
    this.close();
    this.#clearAtMs = nowMs();
    this.#check();
    if (this.#channel.path().way !== 'udp') this.#stopTicking = this.#ticker.every(TICK_MS, () => this.#check());
  }

  close(): void {
    this.#stopTicking?.();
    this.#stopTicking = undefined;
  }

  #check(): void {
    const { backlogBytes } = this.#channel.path();
    if (backlogBytes === 0) {
      this.#clearAtMs = nowMs();
      this.#video.setPaused(false);
    } else if (backlogBytes > STALL.bytes || nowMs() - this.#clearAtMs > STALL.ms) {
      this.#video.setPaused(true);
    }
  }
}
