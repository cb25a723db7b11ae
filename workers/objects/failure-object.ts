import { DurableObject } from 'cloudflare:workers';
import type { Env } from '../env.ts';
import { ExpiringMap } from '../expiring-map.ts';

const WINDOW_MS = 60_000;

/** Counts failed attempts for a share of all addresses, in memory alone. */
export class FailureObject extends DurableObject<Env> {
  readonly #windows = new ExpiringMap<{ count: number; endsAtMs: number }>(10_000);
  #wakeTimer: number | null = null;

  /** The failures of `key` in its present minute, this one included, and what is left of that minute. */
  count(key: string): { count: number; remainingMs: number } {
    // An object with a timer pending does not hibernate, which would forget the counts.
    clearTimeout(this.#wakeTimer);
    this.#wakeTimer = setTimeout(() => {}, WINDOW_MS);
    const endsAtMs = Date.now() + WINDOW_MS;
    const window = this.#windows.get(key) ?? this.#windows.set(key, { count: 0, endsAtMs }, endsAtMs);
    return { count: ++window.count, remainingMs: window.endsAtMs - Date.now() };
  }
}
