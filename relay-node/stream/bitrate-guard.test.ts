import { expect, test } from 'vitest';
import { BitrateGuard } from './bitrate-guard.ts';

/** Returns the second in which it is dropped, or -1. */
function droppedAt(seconds) {
  const guard = new BitrateGuard();
  let bytes = 0;
  return seconds.findIndex(([kbps, limit], second) => {
    bytes += 125 * kbps;
    return guard.check(bytes, limit, 1000 * second);
  });
}
const steady = (count, kbps, limit) => Array(count).fill([kbps, limit]);

test('a keyframe, or a little over the limit, is borne; far over it is not', () => {
  expect(droppedAt([...steady(6, 800, 1000), [2500, 1000], ...steady(6, 800, 1000), ...steady(10, 1150, 1000)])).toBe(
    -1,
  );
  expect(droppedAt(steady(10, 1300, 1000))).toBe(5);
});

test('what was sent before a limit was lowered is not held against the publisher', () => {
  expect(droppedAt([...steady(10, 9000, undefined), [9000, 1000], ...steady(10, 1000, 1000)])).toBe(-1);
});
