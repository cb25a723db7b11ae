import { expect, onTestFinished, test, vi } from 'vitest';
import { Pacer } from './pacer.ts';

test('after each piece of work, the next waits ten times as long as that took', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const startedAtMs = [];
  const waiting = [30, 5, 0].map((tookMs) => () => {
    waiting.shift();
    startedAtMs.push(Date.now());
    vi.advanceTimersByTime(tookMs);
  });
  const offerAll = () => [...waiting].map((work) => pacer.offer(work));
  const pacer = new Pacer(offerAll);
  offerAll();
  for (let timer = 0; timer < 3; timer++) vi.runOnlyPendingTimers();
  expect(startedAtMs.map((atMs) => atMs - startedAtMs[0])).toEqual([0, 330, 385]);
});
