/** How long a source is watched before its place is fixed. Many begin with a burst, which says little of their pace. */
export const SETTLE_MS = 500;
/** A source that sends nothing for this long has lost its place. */
export const STALL_MS = 3_000;
/** The frame that came soonest in this long shows where a source stands. The others were held up on their way. */
const WINDOW_MS = 10_000;
/** A source that strays further from the leader is brought back. */
const TOLERANCE_MS = 40;
/** Of the time that it plays meanwhile. */
const SLEW = 0.02;

interface Clock {
  /** From the source's line of time to the channel's. Nothing until it has settled. */
  offsetMs?: number;
  /** What is still to be added to that. */
  owedMs: number;
  /** The furthest that the source has come. */
  reachedMs: number;
  heardAtMs: number;
  window: { readonly sinceMs: number; leastDelayMs: number };
}

/**
 * Puts several sources on one line of time, so that frames which arrived together have the same time. All tracks of a
 * source move as one. The leader keeps its own pace, and the others are kept beside it, since no two clocks agree for long.
 */
export class Alignment {
  /** The source whose frames are never moved once it has settled. By default, the one that has run longest. */
  leader: string | undefined;
  readonly #clocks = new Map<string, Clock>();
  /** How far the line has fallen behind the relay's clock, by following the leader's. */
  #driftMs = 0;

  /** For every frame. It may have reached the relay long before `nowMs`. */
  note(source: string, { decodeMs, capturedAtMs }: { decodeMs: number; capturedAtMs: number }, nowMs: number): void {
    const delayMs = capturedAtMs - decodeMs;
    let clock = this.#clocks.get(source);
    if (!clock) {
      clock = { owedMs: 0, reachedMs: decodeMs, heardAtMs: nowMs, window: { sinceMs: nowMs, leastDelayMs: delayMs } };
      this.#clocks.set(source, clock);
    }
    const { window, offsetMs } = clock;
    clock.heardAtMs = nowMs;
    window.leastDelayMs = Math.min(window.leastDelayMs, delayMs);
    const mostMs = SLEW * Math.max(0, decodeMs - clock.reachedMs);
    const stepMs = Math.max(-mostMs, Math.min(mostMs, clock.owedMs));
    clock.reachedMs = Math.max(clock.reachedMs, decodeMs);
    clock.owedMs -= stepMs;
    if (offsetMs !== undefined) clock.offsetMs = offsetMs + stepMs;
    if (nowMs - window.sinceMs >= (offsetMs === undefined ? SETTLE_MS : WINDOW_MS)) this.#judge(clock, nowMs);
  }

  /** What to add to the times of its frames. Nothing until that is known. */
  offsetOf(source: string): number | undefined {
    return this.#clocks.get(source)?.offsetMs;
  }

  /** Forgets the others, and those that have stalled. One that comes back is placed anew. */
  keepOnly(sources: ReadonlySet<string>, nowMs: number): void {
    for (const [source, { heardAtMs }] of this.#clocks)
      if (!sources.has(source) || nowMs - heardAtMs >= STALL_MS) this.#clocks.delete(source);
  }

  #judge(clock: Clock, nowMs: number): void {
    const { leastDelayMs } = clock.window;
    clock.window = { sinceMs: nowMs, leastDelayMs: Number.POSITIVE_INFINITY };
    clock.offsetMs ??= leastDelayMs - this.#driftMs;
    const errorMs = leastDelayMs - this.#driftMs - clock.offsetMs;
    const leads = clock === (this.#clocks.get(this.leader ?? '') ?? this.#clocks.values().next().value);
    if (leads) this.#driftMs += errorMs;
    clock.owedMs = leads || Math.abs(errorMs) <= TOLERANCE_MS ? 0 : errorMs;
  }
}
