import { expect, test, vi } from 'vitest';
import { InFlight } from './in-flight.ts';

test('work is shared by key while it is under way, and starts anew once it has ended, well or badly', async () => {
  const work = new InFlight();
  const start = vi.fn().mockRejectedValueOnce(new Error('first')).mockResolvedValueOnce(2).mockResolvedValueOnce(3);
  const outcomes = await Promise.allSettled(['a', 'a', 'b'].map((key) => work.share(key, start)));
  expect(outcomes.map(({ value, reason }) => value ?? reason.message)).toEqual(['first', 'first', 2]);
  expect([work.get('a'), work.get('b')]).toEqual([undefined, undefined]);
  expect(await work.share('a', start)).toBe(3);
});
