import { expect, test } from 'vitest';
import { FramePlaces } from './frame-places.ts';

test('data is tied to the nearest picture, once no nearer one can come', () => {
  const places = new FramePlaces();
  const found = [];
  // In the order of decoding, with a B-frame.
  for (const [index, presentMs] of [40, 120, 80, 160].entries()) {
    places.note({ presentMs, decodeMs: 40 * index }, index);
    found.push(places.indexAt(90));
  }
  expect(found).toEqual([undefined, undefined, undefined, 2]);
  expect([120.5, 30, -2_000].map((presentMs) => places.indexAt(presentMs))).toEqual([1, 0, undefined]);
});
