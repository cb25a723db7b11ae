import { MAX_RECENT_GOP_MS } from '../recent-gop.ts';
import type { TrackClock } from '../timeline.ts';

/** With more changes within the time that is kept, the oldest go. */
const MAX_PLACINGS = 2_048;
/** Two encodings of one picture seem by their arrivals to have been captured about this far apart. */
const LEEWAY_MS = 10;

export interface Placing {
  readonly clock: TrackClock;
  /** From the clock's timestamps to the line. */
  readonly offsetMs: number;
}

/** How a video has been placed on its line of late, so that another encoding that starts in the past can be placed alike. */
export class VideoHistory {
  readonly #placings: (Placing & { readonly sinceMs: number })[] = [];

  /** That of the picture which was captured then, or else the oldest. */
  at(capturedAtMs: number): Placing | undefined {
    return this.#placings.findLast(({ sinceMs }) => sinceMs <= capturedAtMs + LEEWAY_MS) ?? this.#placings[0];
  }

  note({ clock, offsetMs }: Placing, capturedAtMs: number): void {
    const placings = this.#placings;
    const last = placings.at(-1);
    if (last?.clock === clock && last.offsetMs === offsetMs) return;
    placings.push({ clock, offsetMs, sinceMs: capturedAtMs });
    const isSpent = (): boolean => (placings[1]?.sinceMs ?? capturedAtMs) < capturedAtMs - MAX_RECENT_GOP_MS;
    while (placings.length > MAX_PLACINGS || isSpent()) placings.shift();
  }

  clear(): void {
    this.#placings.length = 0;
  }
}
