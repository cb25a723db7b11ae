import { expect, test } from 'vitest';
import { RateMeter } from './rate-meter.ts';

test('a keyframe makes the bitrate leap, and the steady one much less', () => {
  const meter = new RateMeter();
  const readings = [];
  for (let atMs = 0; atMs <= 32_000; atMs += 100) {
    meter.add(1_000, atMs);
    if (atMs % 8_000 === 0) meter.add(20_000, atMs, true);
    if (atMs > 16_000) readings.push([meter.bitrateBps(atMs), meter.steadyBps(atMs)]);
  }
  const spreadOf = (at) =>
    Math.max(...readings.map((pair) => pair[at])) / Math.min(...readings.map((pair) => pair[at]));
  expect(spreadOf(0)).toBeGreaterThan(1.9);
  expect(spreadOf(1)).toBeLessThan(1.25);
});
