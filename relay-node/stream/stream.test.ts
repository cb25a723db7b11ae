import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { nowMs } from '../net/clock.ts';
import { PACE } from './burst-gatherer.ts';
import { MAX_GOP_PACKETS } from './gop-buffer.ts';
import { Inlet } from './inlet.ts';
import { MAX_STREAMS, StreamTable } from './stream-table.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const FRAME_MS = 20;
const WAIT_MS = DEFAULT_POLICY.publisherWaitMs;
/** H.264 units as texts, by their first letter. */
const [SPS, PPS, IDR, DELTA] = ['g', 'h', 'e', 'a'];

function rig(settings) {
  const table = new StreamTable();
  const policy = { ...DEFAULT_POLICY, ...settings };

  function publish(name, { path = 'live/a', firstNumber = 0, firstTimestamp = 0 } = {}) {
    const inlet = new Inlet({ codec: 'H264', parameters: new Map() });
    let [number, timestamp] = [firstNumber, firstTimestamp];
    const source = {
      inlets: [inlet],
      heardAtMs: nowMs(),
      onAir: vi.fn(),
      onDemoted: vi.fn(),
      close: () => source.stream.removeSource(source),
      frame(...units) {
        timestamp = (timestamp + 90 * FRAME_MS) % 2 ** 32;
        for (const unit of units) {
          const payload = Buffer.from(unit + name);
          inlet.write(
            { sequenceNumber: number++ % 2 ** 16, timestamp, marker: true, extensions: [], payload },
            nowMs(),
          );
        }
      },
    };
    source.stream = table.enter('publish', { path, policy }, (stream) => stream.addSource(source) ?? stream);
    return source;
  }

  function read({ stream }) {
    const reader = { packets: [], onTracksChanged: vi.fn(), close: vi.fn(() => stream.removeReader(reader)) };
    stream.watchTracks(reader.onTracksChanged);
    stream.addReader(reader);
    stream.tracks[0]?.addReader((burst) => reader.packets.push(...burst));
    return Object.assign(reader, { texts: () => reader.packets.map(({ payload }) => `${payload}`) });
  }

  return { table, publish, read };
}

function run(durationMs, ...sources) {
  for (let elapsed = 0; elapsed < durationMs; elapsed += FRAME_MS) {
    for (const source of sources) source.frame(DELTA);
    vi.advanceTimersByTime(FRAME_MS);
  }
}

test('a stream keeps its readers for a publisher that comes back, then lets them and itself go', () => {
  const { table, publish, read } = rig();
  const first = publish('1');
  const reader = read(first);
  expect(() => publish('2')).toThrow('already has a publisher');

  first.close();
  vi.advanceTimersByTime(WAIT_MS - 1);
  const second = publish('2');
  expect(second.stream).toBe(first.stream);
  vi.advanceTimersByTime(WAIT_MS);
  expect([reader.onTracksChanged.mock.calls.length, reader.close.mock.calls.length]).toEqual([1, 0]);

  second.close();
  vi.advanceTimersByTime(WAIT_MS / 2);
  const latecomer = read(second);
  vi.advanceTimersByTime(WAIT_MS / 2 + 500);
  expect([reader.close.mock.calls, latecomer.close.mock.calls]).toMatchObject([[[{ code: 'stream-ended' }]], []]);
  vi.advanceTimersByTime(WAIT_MS / 2);
  expect([table.size, vi.getTimerCount()]).toEqual([0, 0]);
});

test('a stream is refused beyond the limit, and one that nobody entered does not stay', () => {
  const { table, publish } = rig();
  expect(() => table.enter('publish', { path: 'live/a', policy: DEFAULT_POLICY }, () => JSON.parse(''))).toThrow();
  expect(table.size).toBe(0);
  for (let n = 0; n < MAX_STREAMS; n++) publish('', { path: `live/${n}` });
  expect(() => publish('')).toThrow(`limit of ${MAX_STREAMS} streams`);
});

describe('a standby', () => {
  function pair(options) {
    const { publish, read } = rig({ secondPublisher: 'stand-by' });
    const main = publish('1');
    return { main, reader: read(main), standby: publish('2', options) };
  }

  test.each([
    [0, 0],
    [65_500, 2 ** 32 - 60_000],
  ])(
    'is on air within a second, from its last keyframe, hurried (numbers from %i and %i)',
    (firstNumber, firstTimestamp) => {
      const { main, reader, standby } = pair({ firstNumber, firstTimestamp });
      standby.frame(SPS, PPS, IDR);
      run(200, main, standby);
      standby.frame(IDR);
      run(1000, main, standby);
      const before = reader.packets.length;
      run(480, standby);
      expect(standby.onAir).not.toHaveBeenCalled();
      run(120, standby);
      expect([standby.onAir.mock.calls.length, main.onDemoted.mock.calls]).toMatchObject([
        1,
        [[{ code: 'went-silent' }]],
      ]);

      expect(reader.texts().slice(before)).toEqual([SPS, PPS, IDR, ...Array(80).fill(DELTA)].map((unit) => `${unit}2`));
      expect(reader.packets.map(({ index }) => index)).toEqual(reader.packets.map((_, at) => at));
      const times = reader.packets.slice(before + 2).map(({ timestamp }) => timestamp / 90);
      expect(times.every((time, at) => at === 0 || time > times[at - 1])).toBe(true);
      expect(times.at(-1) - times[0]).toBeLessThan(150);
    },
  );

  test('whose last keyframe is too far back asks for one, and sends nothing until it comes', () => {
    const { main, reader, standby } = pair();
    standby.frame(SPS, PPS, IDR);
    run(MAX_GOP_PACKETS * FRAME_MS, main, standby);
    const before = reader.packets.length;
    main.close();
    run(100, standby);
    expect([reader.packets.length, standby.inlets[0].keyframeWantedAtMs]).toEqual([before, expect.any(Number)]);
    standby.frame(SPS, PPS, IDR);
    run(FRAME_MS, standby);
    expect(reader.texts().slice(before)).toEqual(['g2', 'h2', 'e2', 'a2']);
  });

  test('catches up a burst at a time, unless that would cost too much', () => {
    const afterSwitch = (extraReaders) => {
      const { main, reader, standby } = pair();
      for (let n = 0; n < extraReaders; n++) main.stream.addReader({});
      standby.frame(SPS, PPS, IDR, ...Array(997).fill(DELTA));
      main.close();
      const atOnce = reader.packets.length;
      run(400, standby);
      return [atOnce, reader.packets.length];
    };
    expect([afterSwitch(300), afterSwitch(500)]).toEqual([
      [PACE.packets, 1020],
      [0, 0],
    ]);
  });

  test('stays off air if it is silent too, or if the relay itself was paused', () => {
    const { main, standby } = pair();
    run(100, main, standby);
    vi.advanceTimersByTime(5000);
    run(1000, main, standby);
    expect(standby.onAir).not.toHaveBeenCalled();
  });
});
