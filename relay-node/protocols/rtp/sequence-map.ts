import { HISTORY_PACKETS } from './history.ts';
import type { Arrival } from './sequence-log.ts';

/**
 * Maps a source's numbering onto a track's, which has no break between sources, and where packets may be added or
 * left out. A gap stays a gap, so a packet that is repaired later still has its place.
 */
export class SequenceMap {
  /** Oldest first. Each offset holds from its source index up to the next. */
  #spans: { from: number; offset: number }[] = [];

  /** The track's index for this packet, or nothing if it dates from before the start. */
  locate({ index, order }: Arrival, nextTrackIndex: number): number | undefined {
    if (order === 'start') this.#spans = [{ from: index, offset: nextTrackIndex - index }];
    const span = this.#spans.findLast(({ from }) => from <= index);
    return span && index + span.offset;
  }

  /** Moves every packet after this one, which must be the newest, by `count` places. */
  shiftAfter({ index }: Arrival, count: number): void {
    this.#spans.push({ from: index + 1, offset: (this.#spans.at(-1)?.offset ?? 0) + count });
    while ((this.#spans[1]?.from ?? index) < index - HISTORY_PACKETS) this.#spans.shift();
  }
}
