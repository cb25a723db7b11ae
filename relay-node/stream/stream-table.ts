import { notPublishing, Refusal } from '../../shared/refusal.ts';
import type { Destination } from '../../shared/stream-settings.ts';
import { Stream, type StreamOwner } from './stream.ts';

export const MAX_STREAMS = 500;
/** Viewers choose the names, and must not fill the relay with streams that nobody publishes. */
export const MAX_FALLBACK_STREAMS = 50;

/** The streams on one relay. A stream is here for as long as it has a source, a reader or a hop, or is a copy. */
export class StreamTable {
  readonly #streams = new Map<string, Stream>();

  readonly #owner: Omit<StreamOwner, 'onUnused'>;

  constructor(owner: Omit<StreamOwner, 'onUnused'> = { onReview: () => {} }) {
    this.#owner = owner;
  }

  get size(): number {
    return this.#streams.size;
  }

  find(path: string): Stream | undefined {
    return this.#streams.get(path);
  }

  values(): Iterable<Stream> {
    return this.#streams.values();
  }

  /** Of the streams that are not copies. */
  names(): { publishing: string[]; waiting: string[] } {
    const own = [...this.#streams.values()].filter(({ copy }) => !copy);
    const { publishing = [], waiting = [] } = Object.groupBy(own, ({ publisher }) =>
      publisher ? 'publishing' : 'waiting',
    );
    return { publishing: publishing.map(({ path }) => path), waiting: waiting.map(({ path }) => path) };
  }

  /** Gives `join` the stream, which is created if need be, and does not stay if `join` refuses. */
  enter<T>(action: 'publish' | 'play', destination: Destination, join: (stream: Stream) => T): T {
    const { path, policy, hasOrigin, fallback, claimed } = destination;
    const existing = this.#streams.get(path);
    const mayWait = (policy.waitForPublisher || hasOrigin || fallback) && (claimed || existing);
    if (action === 'play' && !existing?.source && !mayWait) throw notPublishing(path);
    if (action === 'play' && !existing && fallback && !hasOrigin) this.#requireRoomForFallback(path);
    const stream = existing ?? this.#create({ path, policy });
    stream.configure(destination);
    try {
      return join(stream);
    } finally {
      stream.review();
    }
  }

  #requireRoomForFallback(path: string): void {
    const vacant = [...this.#streams.values()].filter(
      ({ fallback, publisher, copy }) => fallback && !publisher && !copy,
    );
    if (vacant.length < MAX_FALLBACK_STREAMS) return;
    const limit = `the relay already plays a fallback on its limit of ${MAX_FALLBACK_STREAMS} streams`;
    throw new Refusal('no-capacity', `Nobody is publishing ${path}, and ${limit}. Try later.`);
  }

  #create({ path, policy }: Pick<Destination, 'path' | 'policy'>): Stream {
    if (this.#streams.size >= MAX_STREAMS) {
      throw new Refusal(
        'no-capacity',
        `The relay carries its limit of ${MAX_STREAMS} streams. Try later, or add a relay.`,
      );
    }
    const stream = new Stream(path, policy, { ...this.#owner, onUnused: () => this.#streams.delete(path) });
    this.#streams.set(path, stream);
    return stream;
  }
}
