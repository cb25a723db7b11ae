import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { upTo } from '../../test/harness/flash-and-beep.ts';
import { madeUpReels } from '../../test/harness/made-up-reels.ts';
import { AAC, H264, H265, numbersOf, STEP_MS } from '../../test/harness/made-up-streams.ts';
import { nowMs } from '../net/clock.ts';
import { Player } from './player.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const NTSC_MS = 1001 / 30;
const picture = (count, more) => ({ track: H264, count, stepMs: NTSC_MS, ...more });
const sound = (count, more) => ({ track: AAC, count, stepMs: STEP_MS, ...more });
const pass = (ms) => vi.advanceTimersByTimeAsync(ms);

async function play(files, { items = Object.keys(files), loop = false, onFrame } = {}) {
  const { counts, createReels } = madeUpReels(files);
  const seen = { counts, frames: [], codecs: [], problems: [], ends: [] };
  const screen = {
    declare: (tracks) => seen.codecs.push(tracks.map(({ codec }) => codec).join()),
    write(frame) {
      seen.frames.push({ ...frame, atMs: nowMs() });
      onFrame?.(seen.frames.length);
    },
  };
  const player = new Player({ items, loop }, createReels(), {
    onReady: () => player.start(screen),
    onProblem: (detail) => seen.problems.push(detail),
    onEnd: (reason) => seen.ends.push(reason),
  });
  onTestFinished(() => player.close());
  await pass(0);
  return { ...seen, player, of: (kind) => seen.frames.filter(({ track }) => track.kind === kind) };
}

const stepsIn = (frames) => frames.slice(1).map(({ decodeMs }, place) => decodeMs - frames[place].decodeMs);
const worst = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

test.each([
  ['a little longer', 11],
  ['a little shorter', 10],
  ['far shorter', 4],
])('300 loops keep to the clock and in sync, with sound that is %s than the picture', async (_, sounds) => {
  const { of, codecs } = await play({ clip: [picture(10), sound(sounds)] }, { loop: true });
  await pass(3_000 * NTSC_MS - 10);
  const [video, audio] = [of('video'), of('audio')];
  expect(video).toHaveLength(3_000);
  expect(worst(video.map(({ atMs }, place) => atMs - video[0].atMs - place * NTSC_MS))).toBeLessThan(2);
  expect(worst(stepsIn(video).map((stepMs) => stepMs - NTSC_MS))).toBeLessThan(0.01);
  expect(worst(stepsIn(audio).map((stepMs) => stepMs - STEP_MS))).toBeLessThan(0.01);
  const timesOf = (frames) => frames.flatMap(({ data, presentMs }) => (`${data}` === '#3' ? presentMs : []));
  const [shownMs, heardMs] = [timesOf(video), timesOf(audio)];
  expect(heardMs).toHaveLength(300);
  expect(worst(heardMs.map((atMs, round) => atMs - 3 * STEP_MS - (shownMs[round] - 3 * NTSC_MS)))).toBeLessThan(
    0.76 * STEP_MS,
  );
  expect(codecs).toEqual(['H264,AAC']);
});

test('a picture waits for sound that is clearly longer', async () => {
  const { of, ends } = await play({ clip: [picture(10), sound(50)] }, { items: ['clip', 'clip'] });
  await pass(5_000);
  expect(numbersOf(of('audio'), 'audio')).toEqual([...upTo(50), ...upTo(50)]);
  expect(of('video')[10].presentMs - of('video')[0].presentMs).toBeCloseTo(50 * STEP_MS, 1);
  expect(ends).toMatchObject([{ code: 'stream-ended' }]);
});

test('a list goes on past what is missing or cut short, changes codec, and keeps its sound through a mute item', async () => {
  const files = { a: [picture(10), sound(10)], cut: [picture(30, { faultAt: 12 })], b: [picture(10, { track: H265 })] };
  const { of, codecs, problems, ends, counts } = await play(files, { items: ['a', 'absent', 'cut', 'b'] });
  await pass(5_000);
  expect(numbersOf(of('video'), 'video')).toEqual([...upTo(10), ...upTo(12), ...upTo(10)]);
  expect(worst(stepsIn(of('video')).map((stepMs) => stepMs - NTSC_MS))).toBeLessThan(0.01);
  expect(of('audio').length).toBeGreaterThan(25);
  expect(codecs).toEqual(['H264,AAC', 'H265,AAC']);
  expect(problems).toEqual(['absent does not exist.', 'cut is cut short.']);
  expect([ends.length, counts.closed]).toEqual([1, 1]);
});

test('a loop with nothing to play ends, and says why', async () => {
  const { ends } = await play({}, { items: ['absent', 'gone'], loop: true });
  expect(ends).toEqual([{ code: 'file-unplayable', detail: 'absent does not exist.' }]);
});

test('it reads only a little ahead, and no more once it is closed', async () => {
  const { counts, player, frames, ends } = await play({ film: [picture(1e9)] });
  await pass(1_000);
  player.close();
  await pass(10_000);
  expect([frames.length, counts.closed, ends]).toEqual([30, 1, []]);
  expect(counts.frames).toBeLessThan(100);
});

test.each([
  [1_000, 0],
  [5_000, 5_000],
])('after a stall of %i ms it is %i ms behind, and has skipped nothing', async (stallMs, behindMs) => {
  const realNow = performance.now.bind(performance);
  const stall = () => vi.spyOn(performance, 'now').mockImplementation(() => realNow() + stallMs);
  const { frames } = await play({ film: [picture(200)] }, { onFrame: (count) => count === 20 && stall() });
  await pass(10_000);
  vi.restoreAllMocks();
  expect(numbersOf(frames, 'video')).toEqual(upTo(200));
  expect(Math.abs(frames[199].atMs - frames[0].atMs - 199 * NTSC_MS - behindMs)).toBeLessThan(NTSC_MS + 2);
  expect(Math.abs(frames[199].atMs - frames[199].decodeMs)).toBeLessThan(2);
});

test('times that leap or stand still neither stall it nor flood it', async () => {
  const files = {
    leaps: [picture(3, { stepMs: 1e10 })],
    stuck: [sound(1e9, { stepMs: 0, durationMs: STEP_MS })],
    good: [picture(10)],
  };
  const { of, problems, ends } = await play(files);
  await pass(20_000);
  expect(numbersOf(of('video'), 'video')).toEqual([...upTo(3), ...upTo(10)]);
  expect(problems).toEqual([expect.stringContaining('stuck is damaged: its times do not advance')]);
  expect(ends).toMatchObject([{ code: 'stream-ended' }]);
});
