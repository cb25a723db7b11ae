import type { FeedReport } from '../../shared/feeds.ts';
import type { Item } from '../../shared/files.ts';
import type { Stream } from '../stream/stream.ts';
import { type FallbackOptions, FallbackShow } from './fallback-show.ts';
import { type Lingering, linger } from './lingering.ts';

/** So that viewers who come and go do not start a process each. */
export const FALLBACK_LINGER_MS = 5_000;

interface Running extends Lingering {
  readonly key: string;
  readonly show: FallbackShow;
}

/** Gives each stream its fallback while it is read and has no publisher that is connected. */
export class Fallbacks {
  readonly #options: FallbackOptions;
  /** By their items. */
  readonly #running = new Map<string, Running>();
  readonly #shown = new Map<Stream, Running>();
  #isClosed = false;

  constructor(options: FallbackOptions) {
    this.#options = options;
  }

  /** Safe to repeat. */
  review(stream: Stream): void {
    if (this.#isClosed) return;
    const items = stream.isRead && stream.needsStandIn ? stream.fallback : null;
    const [left, next] = [this.#shown.get(stream), items ? this.#run(items) : undefined];
    if (left === next) return;
    if (next) this.#shown.set(stream, next);
    else this.#shown.delete(stream);
    next?.show.add(stream);
    left?.show.remove(stream);
    for (const running of [left, next]) {
      if (running) linger(running, running.show.isShown, FALLBACK_LINGER_MS, () => this.#end(running));
    }
  }

  report(): Omit<FeedReport, 'relay'>[] {
    return [...this.#running.values()].flatMap(({ show }) => show.report());
  }

  close(): void {
    this.#isClosed = true;
    for (const running of this.#running.values()) this.#end(running);
  }

  #run(items: Item[]): Running {
    const key = JSON.stringify(items);
    const running = this.#running.get(key) ?? { key, show: new FallbackShow(items, this.#options) };
    this.#running.set(key, running);
    return running;
  }

  #end({ key, show, lingering }: Running): void {
    clearTimeout(lingering);
    this.#running.delete(key);
    show.close();
  }
}
