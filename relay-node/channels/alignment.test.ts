import { expect, test } from 'vitest';
import { Alignment } from './alignment.ts';

const STEP_MS = 40;

/** Each source's frame of the same instant, on the channel's line. A source maps an instant to its time and its delay. */
function play(sources, seconds, alignment = new Alignment()) {
  const times = Object.fromEntries(Object.keys(sources).map((name) => [name, []]));
  for (let atMs = 0; atMs < 1000 * seconds; atMs += STEP_MS) {
    for (const [name, source] of Object.entries(sources)) {
      const [decodeMs, delayMs = 0] = source(atMs);
      alignment.note(name, { decodeMs, capturedAtMs: atMs + delayMs }, atMs + delayMs);
      times[name].push(decodeMs + alignment.offsetOf(name));
    }
  }
  return times;
}
const worstGap = ({ a, b }, from) =>
  a.slice(from).reduce((most, atMs, place) => Math.max(most, Math.abs(atMs - b[from + place])), 0);
const stepsOf = (times) => new Set(times.slice(21).map((atMs, place) => (atMs - times[20 + place]).toFixed(3)));

test('neither a burst at the start nor jitter puts a source out of place', () => {
  const b = (atMs) => [9e6 + atMs, Math.max(700 - atMs, (atMs * 7) % 3 ? 150 : 0)];
  const times = play({ a: (atMs) => [atMs], b }, 60);
  expect(worstGap(times, 40)).toBe(0);
});

test('clocks that disagree stay together for hours, and the leader is never moved', () => {
  const alignment = Object.assign(new Alignment(), { leader: 'b' });
  const times = play({ a: (atMs) => [atMs * 0.9998], b: (atMs) => [atMs * 1.0002] }, 7_200, alignment);
  expect(worstGap(times, 20)).toBeLessThan(50);
  expect([...stepsOf(times.b)]).toEqual(['40.008']);
});

test('a source whose clock leaps is brought back, and its time never runs backwards', () => {
  const times = play({ a: (atMs) => [atMs], b: (atMs) => [atMs + (atMs > 5_000 ? 400 : 0)] }, 60);
  expect(worstGap(times, 1_000)).toBeLessThan(1);
  expect(Math.min(...stepsOf(times.b))).toBeGreaterThan(39);
});
