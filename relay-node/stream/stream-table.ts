import { Refusal } from '../../shared/refusal.ts';
import type { MediaFormat } from '../codecs/catalog.ts';
import { Stream, type StreamSource } from './stream.ts';

export const MAX_STREAMS = 500;

/** The streams on one relay. A stream is here for as long as it has a source or a reader. */
export class StreamTable {
  readonly #streams = new Map<string, Stream>();

  get size(): number {
    return this.#streams.size;
  }

  find(path: string): Stream | undefined {
    return this.#streams.get(path);
  }

  values(): Iterable<Stream> {
    return this.#streams.values();
  }

  /** Makes `source` the source of the stream at `path`, creating that if need be. */
  publish(path: string, source: StreamSource, formats: readonly MediaFormat[]): Stream {
    const stream = this.#streams.get(path) ?? this.#create(path, source.createdAtMs);
    stream.attachSource(source, formats);
    return stream;
  }

  #create(path: string, originMs: number): Stream {
    if (this.#streams.size >= MAX_STREAMS) {
      throw new Refusal(
        'no-capacity',
        `The relay carries its limit of ${MAX_STREAMS} streams. Try later, or add a relay.`,
      );
    }
    const stream = new Stream(path, originMs, () => this.#streams.delete(path));
    this.#streams.set(path, stream);
    return stream;
  }
}
