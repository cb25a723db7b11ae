// Publishers that pause, stop a track or race, from their packets to the disk, on simulated time.
import { setImmediate as turn } from 'node:timers/promises';
import { pino } from 'pino';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { recordingSettingsSchema } from '../../shared/recording/settings.ts';
import { flashingFrames } from '../../test/harness/flash-and-beep.ts';
import { openShelf, packetized } from '../../test/harness/offline-recording.ts';
import { scratch } from '../../test/harness/per-test.ts';
import { nowMs } from '../net/clock.ts';
import { Inlet } from '../stream/inlet.ts';
import { LAST_CALL_MS } from '../stream/opening.ts';
import { Stream } from '../stream/stream.ts';
import { Recorder } from './recorder.ts';

const [KEYFRAME] = packetized('H264', flashingFrames('H264', { seconds: 0.1 }));
const [DELTA_FRAME, SOUND] = [[Buffer.of(0x41, 0x80, 1, 2)], [Buffer.of(0xfc, 1, 2, 3)]];

beforeEach(() =>
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance', 'Date'] }),
);
afterEach(() => vi.useRealTimers());

/** Like a browser, it makes keyframes only when it is asked. */
function rig(codecs, settings = {}) {
  const shelf = openShelf(scratch());
  shelf.stop();
  const stream = new Stream('live/cam', DEFAULT_POLICY, { onReview: () => recorder.review(), onUnused() {} });
  const recorder = new Recorder(stream, { shelf, log: pino({ enabled: false }), emit() {} });
  stream.plans = [recordingSettingsSchema.parse(settings)];
  const inlets = codecs.map((codec) => new Inlet({ codec, parameters: new Map() }));
  stream.addSource({ id: 'source', heardAtMs: 0, inlets, onAir() {} });
  const sent = { video: 0, audio: 0 };
  let timeMs = 0;

  async function run(durationMs, { kinds = ['video', 'audio'], speed = 1, keyframeAtMs = 0 } = {}) {
    for (const endMs = timeMs + durationMs; timeMs < endMs; timeMs += 20) {
      for (const inlet of inlets.filter(
        ({ kind }) => kinds.includes(kind) && (kind === 'audio' || timeMs % 40 === 0),
      )) {
        const isKeyframe = timeMs === keyframeAtMs || (timeMs > keyframeAtMs && inlet.keyframeWantedAtMs !== undefined);
        const [payloads, perMs] = inlet.kind === 'audio' ? [SOUND, 48] : [isKeyframe ? KEYFRAME : DELTA_FRAME, 90];
        for (const payload of payloads) {
          const numbers = { sequenceNumber: sent[inlet.kind]++ % 2 ** 16, timestamp: timeMs * perMs };
          inlet.write({ ...numbers, marker: payload === payloads.at(-1), extensions: [], payload }, nowMs());
        }
      }
      vi.advanceTimersByTime(20 / speed);
      // The real disk must keep up with the simulated clock.
      do await turn();
      while (process.getActiveResourcesInfo().some((name) => /^(FS|Close)Req/.test(name)));
    }
  }

  /** Of each recording: its codecs, its seconds, and its segments. */
  async function finish() {
    stream.plans = [];
    recorder.review();
    while (recorder.isClosing) await turn();
    const recordings = Map.groupBy(shelf.segments(), ({ recording }) => recording).values();
    return [...recordings].map((segments) => {
      const { tracks, endMs } = segments.at(-1).report();
      return [tracks.map(({ codec }) => codec).join('+'), Math.round(endMs / 1000), segments.length];
    });
  }
  return { stream, shelf, run, finish };
}

test('video alone carries on after a long pause, without a frame lost', async () => {
  const { shelf, run, finish } = rig(['H264'], { segmentSeconds: 0 });
  await run(2_000);
  await run(45_000, { kinds: [] });
  await run(2_000);
  expect([await finish(), shelf.segments()[0].samples]).toEqual([[['H264', 49, 1]], 100]);
});

test.each([
  [20, [['H264+opus', 24, 1]]],
  [29, Array(2).fill(['H264+opus', 2, 1])],
  [45, Array(2).fill(['H264+opus', 2, 1])],
])(
  'a pause of %i s is filled with silence or is between recordings, and is never one by itself',
  async (seconds, expected) => {
    const { run, finish } = rig(['H264', 'opus']);
    await run(2_000);
    await run(1000 * seconds, { kinds: [] });
    await run(2_000);
    const recordings = (await finish()).map(([codecs, length, segments]) => [
      codecs,
      length <= 5 ? 2 : length,
      segments,
    ]);
    expect(recordings).toEqual(expected);
  },
);

test('when the video stops for good, the sound is still cut into segments, and when it is back it is recorded', async () => {
  const { run, finish } = rig(['H264', 'opus'], { segmentSeconds: 10 });
  await run(2_000);
  await run(70_000, { kinds: ['audio'] });
  await run(4_000);
  expect(await finish()).toEqual([
    ['H264+opus', 32, 1],
    ['opus', 40, expect.toBeOneOf([4, 5])],
    ['H264+opus', 4, 1],
  ]);
});

test('timestamps that race lose nothing, and make few files', async () => {
  const { run, finish } = rig(['opus'], { segmentSeconds: 1 });
  await run(60_000, { speed: 20 });
  const [[, seconds, segments]] = await finish();
  expect([seconds, segments <= 12]).toEqual([60, true]);
});

test('a source that does not begin with a keyframe goes live soon after its first', async () => {
  const { stream, run, finish } = rig(['H264']);
  const reader = vi.fn();
  stream.trackOf('video').addReader(reader);
  await run(200 + LAST_CALL_MS, { keyframeAtMs: 160 });
  expect(reader).toHaveBeenCalled();
  await finish();
});
