import { isDeepStrictEqual } from 'node:util';
import * as fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MAX_GATHER_MS, PACE } from './burst-gatherer.ts';
import { SenderClock } from './timeline.ts';
import { Track } from './track.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const format = (codec) => ({ codec, parameters: new Map() });
const [SPS, PPS, IDR, DELTA] = [
  [0x67, 0x42],
  [0x68, 1],
  [0x65, 1],
  [0x41, 1],
].map((bytes) => Buffer.from(bytes));
const PADDING = Buffer.alloc(0);

function rig(codec = 'H264') {
  const track = new Track(format(codec), 0);
  const bursts = [];
  track.addReader((burst) => bursts.push(burst));
  const write = (number, { payload = DELTA, timestamp = 0, marker = true, atMs = 0 } = {}) =>
    track.write(
      { sequenceNumber: number % 2 ** 16, timestamp: timestamp % 2 ** 32, marker, extensions: [], payload },
      atMs,
    );
  const read = (field) => {
    vi.runAllTimers();
    return bursts
      .splice(0)
      .flat()
      .map((packet) => (field ? packet[field] : packet));
  };
  return { track, bursts, write, read };
}

describe.each([0, 32_765, 65_532, 65_535])('numbering from %i', (first) => {
  test('a gap stays open for its repair, and a repeat is dropped', () => {
    const { write, read } = rig();
    for (const offset of [0, 1, 4, 2, 4, 3, 1, 5]) write(first + offset);
    expect(read('index')).toEqual([0, 1, 4, 2, 3, 5]);
  });

  test('padding leaves no gap', () => {
    const { write, read } = rig();
    for (const [offset, payload] of [[0], [2, PADDING], [3], [1], [2, PADDING], [4]])
      write(first + offset, { payload });
    expect(read('index')).toEqual([0, 2, 1, 3]);
  });

  test('parameter sets are put before a keyframe without its own, and a late packet keeps its place', () => {
    const { write, read } = rig();
    for (const [offset, payload] of [SPS, PPS, IDR].entries()) write(first + offset, { payload });
    write(first + 4, { timestamp: 3_000 });
    write(first + 5, { payload: IDR, timestamp: 6_000 });
    write(first + 3, { timestamp: 3_000 });
    write(first + 6, { timestamp: 9_000 });
    expect(
      read()
        .sort((a, b) => a.index - b.index)
        .map(({ index, payload }) => [index, payload]),
    ).toEqual([...[SPS, PPS, IDR, DELTA, DELTA, SPS, PPS, IDR, DELTA].entries()]);
  });

  test('old parameter sets are not put after new ones that are merely late', () => {
    const { write, read } = rig();
    const newSps = Buffer.of(0x67, 0x64);
    for (const [offset, payload] of [SPS, PPS, IDR].entries()) write(first + offset, { payload });
    for (const [offset, payload] of [
      [4, PPS],
      [5, IDR],
      [3, newSps],
    ])
      write(first + offset, { payload, timestamp: 3_000 });
    expect(read('payload')).toEqual([SPS, PPS, IDR, PPS, IDR, newSps]);
  });

  test('a new source, or a jump, carries on from the last index', () => {
    const { track, write, read } = rig();
    for (const offset of [0, 2, 20_000, 1, 19_999, 20_001]) write(first + offset);
    track.restart(format('H264'));
    for (const offset of [7, 6, 8]) write(first + offset);
    expect(read('index')).toEqual([0, 2, 3, 4, 5, 6]);
  });
});

test('whatever a source does, no index is given out twice, and what is recalled is what was given', async () => {
  const step = fc.oneof(
    { weight: 9, arbitrary: fc.integer({ min: -5, max: 6 }) },
    fc.integer({ min: -40_000, max: 40_000 }),
  );
  const events = fc.array(fc.tuple(step, fc.constantFrom(SPS, PPS, IDR, DELTA, PADDING, 'restart')), {
    maxLength: 150,
    size: 'max',
  });
  const property = fc.property(events, (list) => {
    const { track, write, read } = rig();
    let number = 2 ** 30;
    for (const [timestamp, [change, payload]] of list.entries()) {
      number += change;
      if (payload === 'restart') track.restart(format('H264'));
      else write(number, { payload, timestamp });
    }
    const packets = read();
    expect(new Set(packets.map(({ index }) => index)).size).toBe(packets.length);
    expect(
      packets.filter((packet) => packet.index < 0 || !isDeepStrictEqual(track.recall(packet.index) ?? packet, packet)),
    ).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a packet in the history is safe from a source that reuses its buffer', () => {
  const { track, write } = rig('opus');
  const scratch = Buffer.from('AAAA');
  write(0, { payload: scratch });
  scratch.fill('B');
  expect(`${track.recall(0).payload}`).toBe('AAAA');
});

test('a flood of tiny keyframes gets parameter sets only ten times a second', () => {
  const { write, read } = rig();
  for (const [number, payload] of [SPS, PPS].entries()) write(number, { payload });
  for (let n = 2; n < 1_000; n++) write(n, { payload: IDR, timestamp: n, atMs: n });
  expect(read()).toHaveLength(1_000 + 2 * 10);
});

describe('time', () => {
  test('timestamps run on across a wrap in both directions, and across a new source by the time that passed', () => {
    const { track, write, read } = rig();
    for (const [number, offset] of [0, 6_000, 1_000, 9_000].entries()) {
      write(number, { timestamp: 2 ** 32 - 3_000 + offset, atMs: 1_000 });
    }
    track.restart(format('VP8'));
    write(0, { timestamp: 12_345, atMs: 3_000 });
    expect(read('timestamp')).toEqual([90_000, 96_000, 91_000, 99_000, 99_000 + 180_000]);
  });

  test("sender reports line up tracks that arrive with different delays, whatever the sender's clock says", () => {
    const [audio, video, clock] = [rig('opus'), rig('H264'), new SenderClock()];
    // Both were captured at 500,000 on the sender's clock. The video, and its report, took 300 ms longer to arrive.
    audio.write(0, { timestamp: 777, atMs: 1_000 });
    video.write(0, { timestamp: 2 ** 32 - 5, atMs: 1_300 });
    const [[sound], [picture]] = [audio.read('timestamp'), video.read('timestamp')];
    const skewMs = () =>
      (audio.track.timestampAt(5_000) - sound) / 48 - (video.track.timestampAt(5_000) - picture) / 90;
    expect(skewMs()).toBe(300);
    audio.track.synchronize(777 + 48_000, clock.toLocalMs(501_000, 2_000));
    video.track.synchronize(90_000 - 5, clock.toLocalMs(501_000, 2_300));
    expect(skewMs()).toBe(0);
  });

  test('the bitrate covers the last two seconds', () => {
    const { track, write } = rig();
    for (let n = 0; n < 500; n++) write(n, { payload: Buffer.alloc(n < 200 ? 100 : 1_000, 0x41), atMs: 10 * n });
    expect([5_000, 9_000].map((atMs) => track.report(atMs).bitrate)).toEqual([800_000, 0]);
  });
});

test('VP8 picture ids run on from one source to the next', () => {
  const { track, write, read } = rig('VP8');
  const picture = (id, base) => Buffer.of(0x90, 0xe0, 0x80 | (id >> 8), id & 0xff, base, 0, 1);
  write(0, { payload: picture(0x7ffe, 254) });
  track.restart(format('VP8'));
  write(0, { payload: picture(100, 9) });
  write(1, { payload: picture(101, 10) });
  expect(read('payload')).toEqual([picture(0x7ffe, 254), picture(0x7fff, 255), picture(0, 0)]);
});

test('a frame leaves as one burst, and one whose end is missing waits only briefly', () => {
  const { bursts, write } = rig();
  write(0, { marker: false });
  vi.advanceTimersByTime(MAX_GATHER_MS - 1);
  write(1);
  vi.advanceTimersByTime(0);
  write(2, { marker: false });
  vi.advanceTimersByTime(MAX_GATHER_MS + 1);
  expect(bursts.map(({ length }) => length)).toEqual([2, 1]);
});

test('a large keyframe leaves at a pace, in order', () => {
  const { bursts, write, read } = rig();
  for (let n = 0; n < 100; n++) write(n, { marker: n === 99 });
  vi.advanceTimersByTime(2 * PACE.intervalMs);
  expect(bursts.map(({ length }) => length)).toEqual([24, 24, 24]);
  expect(read('index')).toEqual([...Array(100).keys()]);
});

test('a keyframe that came by repair does not end the asking while a reader waits for one', () => {
  const { track, write } = rig();
  const waiter = vi.fn();
  track.awaitKeyframe(waiter);
  write(0);
  write(2, { timestamp: 3000 });
  write(1, { timestamp: 3000, payload: IDR, atMs: 5000 });
  expect([waiter.mock.calls, track.keyframeWantedAtMs]).toEqual([[], 5000]);
  write(3, { timestamp: 6000, payload: IDR });
  expect([waiter.mock.calls, track.keyframeWantedAtMs]).toMatchObject([
    [[{ telling: { index: 3 }, begun: [] }]],
    undefined,
  ]);
});
