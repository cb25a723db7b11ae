import { expect, test } from 'vitest';
import { annexBFrames } from '../../test/harness/clips.ts';
import { vector } from '../protocols/bytes.ts';
import { createFrameCounter } from './frame-counters.ts';

const alone = (units) => units;
const aggregated = (units) => [Buffer.concat([Buffer.of(24), ...units.map((unit) => vector(2, unit))])];
const fragmented = (units) =>
  units.flatMap((unit) => {
    const fragment = (flag, part) => Buffer.concat([Buffer.of((unit[0] & 0xe0) | 28, flag | (unit[0] & 0x1f)), part]);
    return [fragment(0x80, unit.subarray(1, 20)), fragment(0x40, unit.subarray(20))];
  });

test("each of x264's frames follows on from the one before it, however it is packetised", () => {
  const frames = annexBFrames('H264', { seconds: 0.9, size: '160x96', options: '-slices 2' });
  for (const packetize of [alone, aggregated, fragmented]) {
    const count = createFrameCounter('H264');
    const counts = frames.flatMap(packetize).flatMap((payload) => count(payload) ?? []);
    const expected = frames.map((_, place) => ({ own: place > 0 ? place % 16 : undefined, next: (place + 1) % 16 }));
    expect(counts).toEqual(expected);
  }
});

test("VP8's picture id wraps at either of its widths, and only the start of a frame has a count", () => {
  const counts = ['90807f01', '9080ffff01', '8080ffff01', '1001'].map((hex) =>
    createFrameCounter('VP8')(Buffer.from(hex, 'hex')),
  );
  expect(counts).toEqual([{ own: 127, next: 0 }, { own: 32_767, next: 0 }, undefined, undefined]);
});
