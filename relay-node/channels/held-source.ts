import { randomBytes } from 'node:crypto';
import type { Knock } from '../../shared/knock.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { endReasonOf } from '../../shared/refusal.ts';
import type { StreamSettings } from '../../shared/stream-settings.ts';
import type { StreamHop } from '../stream/neighbours.ts';
import type { Stream } from '../stream/stream.ts';
import type { StreamTable } from '../stream/stream-table.ts';

/**
 * Between questions to the edge, while they fail. The longest is also for a source that is merely missing. One that was
 * lost with its relay may have to be pulled elsewhere, once the edge has given that relay up.
 */
const ASK_AGAIN_MS = { first: 500, lost: 6_000, longest: 30_000 } as const;

export interface HeldSourceOptions {
  readonly streams: StreamTable;
  /** Settles within seconds, and rejects only with a `Refusal`. */
  askEdge(knock: Knock): Promise<void>;
}

/**
 * Keeps a stream on this relay for the channels that read it, with a publisher or without. To the stream it is a hop: it
 * is no viewer and never tires of waiting, and a copy or a pull from an origin goes on for its sake.
 */
export class HeldSource implements StreamHop {
  readonly viewers = 0;
  readonly isLocal = true;
  readonly #path: string;
  readonly #options: HeldSourceOptions;
  readonly #onChange: () => void;
  #stream: Stream | undefined;
  #wasLive = false;
  #stamp: string | undefined;
  #trouble: EndReason | undefined;
  #asking: 'idle' | 'once' | 'again' | 'released' = 'idle';
  #pauseMs: number = ASK_AGAIN_MS.first;
  #timer: NodeJS.Timeout | undefined;

  /** `onChange` is called while the stream is changing, and must leave it alone until later. */
  constructor(path: string, options: HeldSourceOptions, onChange: () => void) {
    this.#path = path;
    this.#options = options;
    this.#onChange = onChange;
  }

  /** Nothing unless it has tracks. */
  get liveStream(): Stream | undefined {
    return this.#stream?.frames.tracks.length ? this.#stream : undefined;
  }

  /** Why it is not live, if there is more to say than that nobody publishes it. */
  get trouble(): EndReason | undefined {
    return this.#trouble;
  }

  /** Asks the edge for the stream, unless it has under this stamp. */
  want(stamp: string): void {
    if (stamp === this.#stamp) return;
    this.#stamp = stamp;
    void this.#ask();
  }

  /** The edge's answer. Throws a `Refusal` if the relay has no room. */
  hold(settings: StreamSettings): Stream {
    return this.#options.streams.enter('publish', { ...settings, claimed: false }, (stream) => {
      this.#stream = stream;
      stream.addHop(this);
      return stream;
    });
  }

  review(): void {
    const isLive = !!this.liveStream;
    if (isLive) this.#trouble = undefined;
    else if (this.#wasLive) this.#askIn(ASK_AGAIN_MS.lost);
    this.#wasLive = isLive;
    this.#onChange();
  }

  dismiss(reason: EndReason): void {
    this.#trouble = reason;
  }

  /** The stream is going. Unless it has been released, it asks for another. */
  close(): void {
    const stream = this.#stream;
    this.#stream = undefined;
    stream?.removeHop(this);
    this.#askIn(ASK_AGAIN_MS.first);
    this.#onChange();
  }

  release(): void {
    this.#asking = 'released';
    this.close();
  }

  async #ask(): Promise<void> {
    if (this.#asking === 'once') this.#asking = 'again';
    if (this.#asking !== 'idle') return;
    this.#asking = 'once';
    const wish = { form: 'channel-source', path: this.#path } as const;
    const asked = this.#options.askEdge({ sessionId: randomBytes(8).toString('hex'), wish });
    this.#onAnswer(await asked.then(() => undefined, endReasonOf));
  }

  #onAnswer(refusal: EndReason | undefined): void {
    if (this.#asking === 'released') return;
    const isStale = this.#asking === 'again';
    this.#asking = 'idle';
    // An origin that failed is still the reason, though the edge has done its part.
    if (refusal || this.#trouble?.code !== 'origin-failed') this.#trouble = refusal;
    if (refusal?.code === 'no-such-app') this.close();
    const hasFailed = !!refusal || !this.#stream;
    this.#askIn(isStale ? 0 : hasFailed ? this.#pauseMs : ASK_AGAIN_MS.longest, isStale || hasFailed);
    this.#pauseMs = hasFailed ? Math.min(2 * this.#pauseMs, ASK_AGAIN_MS.longest) : ASK_AGAIN_MS.first;
  }

  /** A publisher is brought here unasked. So to ask for one that is missing is only a guard against a lost message. */
  #askIn(delayMs: number, evenIfLive = false): void {
    clearTimeout(this.#timer);
    if (this.#asking === 'released') return;
    const ask = (): void => void (evenIfLive || !this.liveStream ? this.#ask() : this.#askIn(ASK_AGAIN_MS.longest));
    this.#timer = setTimeout(ask, delayMs);
  }
}
