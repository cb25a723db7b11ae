import { settle } from '../../shared/refusal.ts';
import type { RelayReport } from '../../shared/reports.ts';
import type { Stream } from '../stream/stream.ts';
import { Packager } from './packager.ts';
import { Presentation, type PresentationChoice } from './presentation.ts';

/** A relay's packagers: one for each stream, while someone watches it by HLS or DASH or may want to rewind it. */
export class Packagers {
  readonly #packagers = new Map<Stream, { packager: Packager; holders: number }>();
  /** For the viewers of other protocols, in an app with a rewind window. */
  readonly #rewinds = new Map<Stream, Presentation>();
  readonly #totals = { bytes: 0, frames: 0 };

  /** Nothing is packaged until it is resolved. */
  present(stream: Stream, choice: PresentationChoice): Presentation {
    const entry = this.#packagers.get(stream) ?? { packager: new Packager(stream, this.#totals), holders: 0 };
    this.#packagers.set(stream, entry);
    entry.holders++;
    return new Presentation(entry.packager, choice, () => {
      if (--entry.holders === 0) this.#packagers.delete(stream);
    });
  }

  /** Safe to repeat. */
  review(stream: Stream): void {
    this.#packagers.get(stream)?.packager.review();
    const { rewindSeconds, segments } = stream.policy.http;
    if (rewindSeconds === 0 || stream.readerCount === 0) {
      this.#rewinds.get(stream)?.close();
      this.#rewinds.delete(stream);
      return;
    }
    const rewind = this.#rewinds.get(stream) ?? this.present(stream, { segments, isBestOnly: true });
    this.#rewinds.set(stream, rewind);
    // Once the stream has finished its change. If it cannot be packaged, a viewer who asks is told why.
    queueMicrotask(() => void settle(() => rewind.resolve()));
  }

  totals(): NonNullable<RelayReport['packaging']> {
    return { streams: this.#packagers.size, ...this.#totals };
  }
}
