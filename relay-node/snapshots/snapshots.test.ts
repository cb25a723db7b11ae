// Which frames are decoded, how often, and by what.
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SNAPSHOT_LIFETIME_MS } from '../../shared/snapshots.ts';
import { AAC, frameOf, H264, numbersOf } from '../../test/harness/made-up-streams.ts';
import { nowMs } from '../net/clock.ts';
import { Darkroom } from './darkroom.ts';
import { MAX_UNDER_WAY, Snapshots } from './snapshots.ts';

const STILL = { width: 320, height: 180, data: Buffer.from('whole') };
const RECOVERY = { width: 320, height: 180, isRecoveryPoint: true };

/** Its only keyframe is its first frame. */
function streamWith(count, { tracks = [H264], setup } = {}) {
  const readers = new Set();
  const frameAt = (number) => ({ ...frameOf(tracks[0], number), setup: undefined, capturedAtMs: nowMs() });
  const keyframe = (number) => ({ ...frameAt(number), setup: setup ?? frameOf(H264, 0).setup });
  const frames = {
    tracks,
    recent: Array.from({ length: count }, (_, number) => (number === 0 ? keyframe : frameAt)(number)),
    addReader: (reader) => readers.add(reader),
    removeReader: (reader) => readers.delete(reader),
    requestKeyframe: vi.fn(),
  };
  const sendKeyframe = (number) => [...readers].map((reader) => reader(keyframe(number)));
  return { path: 'live/a', source: {}, frames, readers, sendKeyframe };
}

describe('with a stand-in for the child', () => {
  afterEach(() => vi.useRealTimers());

  function open({ fault, answer = () => ({ still: STILL }), waitMs } = {}) {
    const orders = [];
    const ask = async (orderOf) => answer(orders[orders.push(orderOf()) - 1]);
    const snapshots = new Snapshots({ fault: () => fault, darkroom: { ask }, waitMs });
    return {
      take: (stream, params) => snapshots.take(stream, { path: 'live/a', ...params }),
      decoded: () =>
        orders.flatMap(({ track, frames }) =>
          frames
            ? [
                numbersOf(
                  frames.map((frame) => ({ ...frame, track })),
                  'video',
                ),
              ]
            : [],
        ),
    };
  }

  test('one decode serves every request and size until it is stale, and no reader stays', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout'] });
    const [{ take, decoded }, stream] = [open(), streamWith(5)];
    await Promise.all(
      Array.from({ length: 200 }, (_, place) => take(stream, { width: place < 20 ? 100 + place : 400 })),
    );
    await take(stream);
    expect([decoded().length, stream.readers.size]).toEqual([1, 0]);
    vi.advanceTimersByTime(SNAPSHOT_LIFETIME_MS);
    await take(stream);
    expect(decoded()).toHaveLength(2);
  });

  test('a keyframe of the last second is decoded alone, and an older one with all that followed', async () => {
    const { take, decoded } = open();
    for (const count of [30, 300]) await take(streamWith(count));
    expect(decoded().map((numbers) => [numbers[0], numbers.length])).toEqual([
      [0, 1],
      [0, 300],
    ]);
  });

  test('without a keyframe, one is asked for and awaited', async () => {
    const [{ take, decoded }, stream] = [open(), streamWith(0)];
    stream.frames.requestKeyframe.mockImplementation(() => stream.sendKeyframe(77));
    await take(stream);
    expect(decoded()).toEqual([[77]]);
  });

  test('with intra refresh, it tries again from the same recovery point', async () => {
    const stream = streamWith(2, { setup: RECOVERY });
    const { take, decoded } = open({
      answer: ({ frames }) => (frames.length > 2 ? { still: STILL } : stream.sendKeyframe(2)),
    });
    await take(stream);
    expect(decoded()).toEqual([
      [0, 1],
      [0, 1, 2],
    ]);
  });

  test.for([
    ['no stream', () => undefined, {}, 'not-found', 'Nobody is publishing live/a'],
    ['sound alone', () => streamWith(0, { tracks: [AAC] }), {}, 'no-usable-track', 'has no video'],
    ['no node-av', () => streamWith(1), { fault: 'Install node-av.' }, 'no-usable-track', 'Install node-av.'],
    ['no keyframe', () => streamWith(0), { waitMs: 50 }, 'not-publishing', "encoder's keyframe interval"],
    [
      'no picture',
      () => streamWith(1),
      { answer: () => ({ damage: 'Bad' }) },
      'no-usable-track',
      'H264 video gave no whole picture (Bad)',
    ],
  ])('%s is refused with its cause', async ([, streamOf, options, code, cause]) => {
    const stream = streamOf();
    await expect(open(options).take(stream)).rejects.toMatchObject({ code, message: expect.stringContaining(cause) });
    expect(stream?.readers.size ?? 0).toBe(0);
  });

  test('only so many streams may wait, and the next may once they are done', async () => {
    const { promise, resolve } = Promise.withResolvers();
    const [{ take }, late] = [open({ answer: () => promise }), streamWith(1)];
    const waiting = Array.from({ length: MAX_UNDER_WAY }, () => take(streamWith(1)));
    await expect(take(late)).rejects.toMatchObject({ code: 'no-capacity' });
    resolve({ still: STILL });
    await Promise.all(waiting);
    expect(atob((await take(late)).base64)).toBe('whole');
  });
});

test('a child that dies fails one order, and the next child goes when it is idle', async () => {
  const darkroom = new Darkroom(50);
  onTestFinished(() => darkroom.close());
  const order = { type: 'decode', track: H264, frames: [] };
  const killing = () => process.kill(darkroom.pid, 'SIGKILL') && order;
  const [killed, late, next] = [
    [killing, Infinity],
    [() => order, 0],
    [() => order, Infinity],
  ].map((args) => darkroom.ask(...args));
  await expect(killed).rejects.toThrow('died of SIGKILL');
  await expect(late).rejects.toMatchObject({ code: 'no-capacity' });
  expect(await next).toEqual({ type: 'result' });
  await expect.poll(() => darkroom.pid).toBeUndefined();
});
