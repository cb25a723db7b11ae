import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { JitterBuffer } from '../../index.ts';

describe.each([0, 32_766, 65_533])('from sequence number %i', (first) => {
  function rig(options) {
    const buffer = new JitterBuffer({ deadlineMs: 100, ...options });
    const told = [];
    buffer.on('packet', (packet) => told.push(packet));
    for (const event of ['loss', 'overflow', 'restart'])
      buffer.on(event, (...args) => told.push([event, ...args].join(' ')));
    const push = (offsets, atMs = 0) => {
      for (const offset of offsets) buffer.push((first + offset + 2 ** 16) % 2 ** 16, offset, atMs);
    };
    return { buffer, told, push };
  }

  test('packets in order pass at once, and the others wait for the gap to fill', () => {
    const { buffer, told, push } = rig();
    push([0, 1, 4, 3, 4]);
    expect([told, buffer.size, buffer.deadlineMs]).toEqual([[0, 1], 2, 100]);
    push([2, 1], 99);
    expect([told, buffer.deadlineMs]).toEqual([[0, 1, 2, 3, 4], undefined]);
    expect(buffer.statistics).toEqual({
      received: 7,
      released: 5,
      reordered: 2,
      duplicates: 1,
      late: 1,
      lost: 0,
      overflows: 0,
    });
  });

  test('each gap is given up at its own deadline', () => {
    const { buffer, told, push } = rig();
    push([0, 3]);
    push([5], 60);
    buffer.advance(100);
    expect(told).toEqual([0, 'loss 2', 3]);
    push([1, 4], 159);
    expect(told.slice(3)).toEqual([4, 5]);
    expect(buffer.statistics).toMatchObject({ lost: 2, late: 1 });
  });

  test('a start delay lets the real first packet overtake', () => {
    const { buffer, told, push } = rig({ startDelayMs: 20 });
    push([1, 0, -1]);
    expect(told).toEqual([]);
    buffer.advance(20);
    expect(told).toEqual([-1, 0, 1]);
  });

  test('when it is full, the oldest gap goes early', () => {
    const { told, push } = rig({ capacity: 2 });
    push([0, 2, 3, 5]);
    expect(told).toEqual([0, 'overflow', 'loss 1', 2, 3]);
  });

  test('a jump in either direction is a restart, and not a loss', () => {
    const { buffer, told, push } = rig();
    push([0, 2, 20_000, 20_001, 7, 8]);
    expect(told).toEqual([0, 'loss 1', 2, 'restart', 20_000, 20_001, 'restart', 7, 8]);
    expect(buffer.statistics.lost).toBe(1);
  });

  test('whatever comes, what leaves is in order, once, and every place is accounted for', async () => {
    const arrivals = fc.array(fc.tuple(fc.integer({ min: 1, max: 60 }), fc.integer({ min: 0, max: 40 })), {
      maxLength: 120,
    });
    const property = fc.property(arrivals, (list) => {
      const { buffer, told, push } = rig({ capacity: 16 });
      let atMs = 0;
      for (const [offset, waitMs] of [[0, 0], ...list]) {
        atMs += waitMs;
        push([offset], atMs);
      }
      buffer.flush();
      const { received, released, duplicates, late, lost } = buffer.statistics;
      const packets = told.filter(Number.isInteger);
      expect(packets).toEqual([...new Set(packets)].sort((a, b) => a - b));
      expect([released + duplicates + late, released + lost]).toEqual([received, packets.at(-1) + 1]);
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
