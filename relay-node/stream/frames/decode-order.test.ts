import { expect, test } from 'vitest';
import { DecodeOrder } from './decode-order.ts';

const PYRAMID = [0, 4, 2, 1, 3, 8, 6, 5, 7, 12, 10, 9, 11].map((place) => 1_000 + 40 * place);

function decodeTimes(presentTimes, depth) {
  const order = new DecodeOrder();
  return presentTimes.map((presentMs, place) => order.next(presentMs, place === 0 ? depth : undefined));
}

test('without B-frames, a frame is decoded when it is shown', () => {
  expect(decodeTimes([5, 45, 70], 0)).toEqual([5, 45, 70]);
});

test('with them, decoding runs evenly and is never late', () => {
  const times = decodeTimes(PYRAMID, 2);
  expect(times.slice(2)).toEqual(PYRAMID.toSorted((a, b) => a - b).slice(0, -2));
  expect(times.filter((decodeMs, place) => decodeMs > PYRAMID[place] || decodeMs <= times[place - 1])).toEqual([]);
});

test('a stream that understates its depth still rises, and is soon right', () => {
  const times = decodeTimes(PYRAMID, 0);
  expect(times.filter((decodeMs, place) => decodeMs <= times[place - 1])).toEqual([]);
  expect(times.filter((decodeMs, place) => place >= 9 && decodeMs > PYRAMID[place])).toEqual([]);
});
