// A recorder on a disk that misbehaves. Its clocks are simulated, and its files are real.
import { pino } from 'pino';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { recordingSettingsSchema } from '../../shared/recording/settings.ts';
import { examine, expectFaithful } from '../../test/harness/flash-and-beep.ts';
import { framesOf, openShelf } from '../../test/harness/offline-recording.ts';
import { scratch } from '../../test/harness/per-test.ts';
import { filesIn } from '../../test/harness/recordings.ts';
import { trackOfCodec } from '../stream/frames/frame.ts';
import { Disk } from './disk.ts';
import { RETRY_MS, Recorder } from './recorder.ts';
import { MAX_PAUSE_MS } from './shoot.ts';
import { MAX_BACKLOG } from './writer.ts';

beforeEach(() => vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance', 'Date'] }));
afterEach(() => vi.useRealTimers());

const failing = (code) => () => Promise.reject(Object.assign(new Error(`${code}: as the test says`), { code }));

/** Its files call `beforeWrite`. */
class UnreliableDisk extends Disk {
  beforeWrite = async () => {};

  async createFile(...args) {
    const made = await super.createFile(...args);
    const writev = made.handle.writev.bind(made.handle);
    made.handle.writev = async (pieces, position) => {
      await this.beforeWrite(() => writev([Buffer.concat(pieces).subarray(0, 500)], position));
      return writev(pieces, position);
    };
    return made;
  }
}

function rig(settings = {}) {
  const disk = new UnreliableDisk(scratch(), 'relay');
  const shelf = openShelf(disk.root, { disk });
  const readers = new Set();
  const stream = {
    path: 'live/cam',
    policy: DEFAULT_POLICY,
    publisher: {},
    standbys: [],
    plans: [recordingSettingsSchema.parse(settings)],
    trackOf: (kind) => ({ kind, format: { codec: kind === 'video' ? 'H264' : 'opus' }, requestKeyframe() {} }),
    frames: {
      tracks: ['H264', 'opus'].map(trackOfCodec),
      recent: [],
      damage: { video: 0 },
      feedOf: () => stream.frames,
      recentOf: ({ recent }) => recent,
      addReader: (reader) => readers.add(reader),
      removeReader: (reader) => readers.delete(reader),
    },
  };
  const events = [];
  const emit = ({ type, reason }) => events.push([type.slice('record-'.length), reason ?? []].flat().join(' '));
  const recorder = new Recorder(stream, { shelf, emit, log: pino({ enabled: false }) });
  onTestFinished(() => shelf.stop());
  recorder.review();
  const frames = framesOf({ seconds: 16 });
  let sentMs = 0;
  function send(durationMs) {
    for (const frame of frames.filter(({ decodeMs }) => decodeMs >= sentMs && decodeMs < sentMs + durationMs)) {
      for (const reader of readers) reader(frame);
      if (frame.track.kind === 'audio') vi.advanceTimersByTime(20);
    }
    sentMs += durationMs;
  }
  const until = (state) => eventually(() => recorder.report().state === state);
  const written = (endMs) => eventually(() => shelf.segments().at(-1)?.report().endMs >= endMs);
  const stop = () => {
    stream.plans = [];
    recorder.review();
    return until('stopped');
  };
  return { disk, shelf, stream, readers, recorder, events, send, until, written, stop };
}

/** Vitest's own waiting would move the simulated clock. */
async function eventually(condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 2));
}

test.each([
  ['ENOSPC', 'disk-full'],
  ['EIO', 'disk-failed'],
])('%s is the error %s, which leaves a file that plays, and ends by itself', async (code, reason) => {
  const { disk, shelf, readers, recorder, events, send, until, written, stop } = rig();
  send(2_000);
  await written(1_700);
  disk.beforeWrite = vi.fn((writePart) => writePart().then(failing(code)));
  send(1_000);
  await until('error');
  expect(recorder.report()).toEqual({ state: 'error', reason, detail: expect.stringContaining(code) });

  await eventually(() => !recorder.isClosing);
  const attempts = disk.beforeWrite.mock.calls.length;
  vi.advanceTimersByTime(RETRY_MS);
  recorder.review();
  send(1_000);
  await eventually(() => disk.beforeWrite.mock.calls.length > attempts && readers.size === 0 && !recorder.isClosing);
  expect(filesIn(disk.root)).toHaveLength(2);

  disk.beforeWrite = async () => {};
  vi.advanceTimersByTime(RETRY_MS);
  recorder.review();
  send(2_000);
  await until('running');
  await stop();
  expect(events).toEqual(['starting', 'running', `error ${reason}`, 'running', 'stopping', 'stopped']);
  const [before, after] = shelf.segments();
  expect([before.recording.state, after.recording.state]).toEqual(['interrupted', 'complete']);
  expectFaithful(await examine(disk.pathOf(before.head.name)), { count: 50 });
  expectFaithful(await examine(disk.pathOf(after.head.name)), { first: 120, count: 60 });
});

test('a disk that hangs is an error, holds a bounded backlog, and gets that when it is back', async () => {
  const { disk, shelf, recorder, send, until, written, stop } = rig();
  send(1_000);
  await written(800);
  const back = Promise.withResolvers();
  disk.beforeWrite = () => back.promise;
  send(MAX_BACKLOG.ms + 2_000);
  await until('error');
  expect(recorder.report().reason).toBe('disk-slow');
  vi.advanceTimersByTime(RETRY_MS);
  recorder.review();
  expect(vi.getTimerCount()).toBe(0);

  back.resolve();
  await eventually(() => !recorder.isClosing);
  send(2_000);
  await until('running');
  await stop();
  expectFaithful(await examine(disk.pathOf(shelf.segments()[0].head.name)), {
    count: 30 * (1 + MAX_BACKLOG.ms / 1000),
  });
});

test('a schedule starts and stops it, and a change of schedule alone does not cut a recording', async () => {
  const at = (seconds) => new Date(Date.now() + 1000 * seconds).toISOString();
  const { shelf, stream, recorder, events, send, until } = rig({ schedule: [{ notBefore: at(1), notAfter: at(2) }] });
  send(1_000);
  recorder.review();
  send(500);
  await until('running');
  stream.plans = [recordingSettingsSchema.parse({ schedule: [{ notAfter: at(1.5) }] })];
  for (const durationMs of [1_000, 500]) {
    send(durationMs);
    recorder.review();
  }
  await until('waiting');
  expect(events).toEqual(['waiting', 'starting', 'running', 'stopping', 'stopped', 'waiting']);
  expect(shelf.segments().map((segment) => segment.report().endMs)).toEqual([2_000]);
});

test('a publisher that pauses for long gets a new recording', async () => {
  const { shelf, send, until, stop } = rig();
  send(1_000);
  await until('running');
  vi.advanceTimersByTime(1_000);
  await eventually(() => shelf.segments()[0].samples === 80);
  vi.advanceTimersByTime(MAX_PAUSE_MS);
  send(1_000);
  await stop();
  expect(shelf.segments().map(({ samples, recording }) => [samples, recording.state])).toEqual([
    [80, 'complete'],
    [80, 'complete'],
  ]);
});
