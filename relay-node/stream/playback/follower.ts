import type { EndReason, Reason } from '../../../shared/reasons.ts';
import { endReasonOf } from '../../../shared/refusal.ts';
import type { Stream } from '../stream.ts';

/** What a refusal means for a reader that was not refused when it joined. */
const WHILE_READING: Partial<Record<string, Reason>> = {
  'no-usable-track': 'codec-changed',
  'not-found': 'reconfigured',
};

/** What one reader takes of a stream, chosen again whenever the stream's tracks change. */
export abstract class Follower {
  readonly #onFailure: (reason: EndReason) => void;
  #following: { stream: Stream; unwatch: () => void } | undefined;

  /** `onFailure` must lead to `close`. */
  constructor(onFailure: (reason: EndReason) => void) {
    this.#onFailure = onFailure;
  }

  /** Throws a `Refusal` if the stream's tracks will not do, and then stays with the one that it had. */
  follow(stream: Stream): void {
    const left = this.#following;
    const following = { stream, unwatch: this.watch(stream, () => this.#chooseAgain(stream)) };
    this.#following = following;
    try {
      this.choose(stream, stream !== left?.stream);
      left?.unwatch();
    } catch (error) {
      following.unwatch();
      this.#following = left;
      throw error;
    }
  }

  close(): void {
    this.#following?.unwatch();
    this.#following = undefined;
  }

  protected get stream(): Stream | undefined {
    return this.#following?.stream;
  }

  /** Calls back when it should choose again. Returns the function that stops this. */
  protected watch(stream: Stream, onChange: () => void): () => void {
    return stream.watchTracks(onChange);
  }

  /** The stream may have no tracks. If this throws, it has changed nothing. */
  protected abstract choose(stream: Stream, isNewStream: boolean): void;

  #chooseAgain(stream: Stream): void {
    try {
      this.choose(stream, false);
    } catch (error) {
      const { code, detail } = endReasonOf(error);
      this.#onFailure({ code: WHILE_READING[code] ?? code, detail });
    }
  }
}
