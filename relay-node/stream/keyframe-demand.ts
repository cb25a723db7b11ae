/** A browser answers well within this, and an encoder that keeps its own interval has a longer one. */
const PATIENCE_MS = 900;

/** Whether a track's readers want a keyframe, and whether its source cares. */
export class KeyframeDemand {
  #wanted: { sinceMs: number; atMs: number } | undefined;
  #cameAtMs: number | undefined;
  #intervalMs: number | undefined;
  #habit: 'unknown' | 'answers' | 'keeps-own-interval' = 'unknown';
  #toldIgnored: boolean | undefined;

  /** When a reader last asked, unless a keyframe has come since. */
  get wantedAtMs(): number | undefined {
    return this.#wanted?.atMs;
  }

  get cameAtMs(): number | undefined {
    return this.#cameAtMs;
  }

  /** Between the last two keyframes, if the source makes them unasked. A browser does so only while its size settles. */
  ownIntervalMs(nowMs: number): number | undefined {
    const isOverdue = nowMs - (this.#cameAtMs ?? nowMs) > (this.#intervalMs ?? 0) + PATIENCE_MS;
    return (this.#toldIgnored ?? this.#habit === 'keeps-own-interval') && !isOverdue ? this.#intervalMs : undefined;
  }

  /** The source has answered, has let no request wait, and makes no keyframes unasked, as OBS and FFmpeg do. */
  isAnswered(nowMs: number): boolean {
    const answers = this.#toldIgnored === undefined ? this.#habit === 'answers' : !this.#toldIgnored;
    return answers && nowMs - (this.#wanted?.sinceMs ?? nowMs) <= PATIENCE_MS;
  }

  /** A copy cannot tell by itself: the keyframes that others ask for look like ones that nobody did. */
  noteHabit(ignoresRequests: boolean): void {
    this.#toldIgnored = ignoresRequests;
  }

  request(nowMs: number): void {
    this.#wanted = { sinceMs: this.#wanted?.sinceMs ?? nowMs, atMs: nowMs };
  }

  noteKeyframe(nowMs: number): void {
    // The first says nothing: a source makes it when it starts, however long that takes.
    if (this.#cameAtMs !== undefined && this.#habit !== 'keeps-own-interval') {
      if (nowMs - (this.#wanted?.sinceMs ?? this.#cameAtMs) > PATIENCE_MS) this.#habit = 'keeps-own-interval';
      else if (this.#wanted) this.#habit = 'answers';
    }
    this.#intervalMs = this.#cameAtMs === undefined ? undefined : Math.round(nowMs - this.#cameAtMs);
    this.#cameAtMs = nowMs;
    this.#wanted = undefined;
  }

  /** Another source takes over. A request that is open passes to it. */
  restart(): void {
    this.#cameAtMs = undefined;
    this.#habit = 'unknown';
    this.#toldIgnored = undefined;
  }
}
