import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { HISTORY_PACKETS, PacketHistory } from '../protocols/rtp/history.ts';
import { PacketStore } from './packet-store.ts';

const packetAt = (index, length = 1_200) => ({
  index,
  timestamp: -index * 2 ** 33,
  marker: index % 3 === 0,
  extensions: [undefined, Buffer.alloc(1 + (index % 16), index)].slice(0, index % 3),
  payload: Buffer.alloc(length, index),
});

test('it takes and gives back just what a history of objects does, whatever the order', async () => {
  const step = fc.tuple(
    fc.oneof({ weight: 20, arbitrary: fc.integer({ min: -5, max: 20 }) }, fc.integer({ min: -2_100, max: 900 })),
    fc.nat(1_500),
  );
  const property = fc.property(fc.array(step, { maxLength: 1_500, size: 'max' }), (steps) => {
    const [store, history] = [new PacketStore(), new PacketHistory()];
    const differing = steps.filter(([advance, length]) => {
      const packet = packetAt(Math.max(0, store.highest + advance), length);
      return store.add(packet) !== history.add(packet.index, packet);
    });
    const indices = Array.from({ length: HISTORY_PACKETS + 100 }, (_, age) => store.highest - age);
    const textOf = (packet) => packet && JSON.stringify({ ...packet, payload: packet.payload.toString('hex') });
    expect([differing, indices.filter((index) => textOf(store.get(index)) !== textOf(history.get(index)))]).toEqual([
      [],
      [],
    ]);
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

test('it keeps older packets only while it is told to, and what it gave out does not change', () => {
  const store = new PacketStore();
  const fill = (count) => Array.from({ length: count }, () => store.add(packetAt(store.highest + 1)));
  store.keepFrom = 10;
  fill(3 * HISTORY_PACKETS);
  const kept = store.between(10);
  expect([kept.length, store.get(10)]).toEqual([3 * HISTORY_PACKETS - 10, undefined]);
  store.keepFrom = Number.POSITIVE_INFINITY;
  fill(100);
  expect(store.between(0).length).toBeLessThan(HISTORY_PACKETS + 60);
  expect(kept[0]).toEqual(packetAt(10));
});
