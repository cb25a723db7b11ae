// FFmpeg reads each output as a user would have it do, and its verdict is on every frame.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { httpUrls, medianOf, stepOf } from '../../clients/players.ts';
import { examine } from '../../harness/flash-and-beep.ts';
import { clipIn, expectEach, openPlayers, SIZES, sendClip } from '../../harness/http-viewing.ts';
import { temporaryDirectory } from '../../harness/process.ts';
import { startServer } from '../../harness/server.ts';

const directory = temporaryDirectory();
let server;
let chromium;
let clips;
beforeAll(async () => {
  clips = SIZES.map((size) => clipIn(directory.path, { size }));
  // Now, since making one blocks for longer than the edge keeps an idle connection.
  clipIn(directory.path, { gopSeconds: 8 });
  [server, chromium] = await Promise.all([startServer(['--max-transcodes', '8']), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(directory.remove));

/** FFmpeg 5.1 takes the EXT-X-MAP of each reload for a new one, and then remarks that it is not. */
async function read(url, seconds) {
  const verdict = await examine(url, ['-start_at_zero', '-t', `${seconds}`]);
  return { ...verdict, complaints: verdict.complaints.filter((line) => !line.includes('duplicated MOOV')) };
}

const stepsOf = (numbers) => numbers.slice(1).map((number, at) => stepOf(numbers[at], number));
const fromClip = (protocol) => ({
  publish: (stream, turn) => sendClip(server, stream, protocol, clips[turn]),
  isNext: (step) => step === 1,
  syncMs: 40,
});

/** A browser skips frames when it is busy, and its own sound and picture are a little apart. */
const SOURCES = {
  WHIP: {
    publish: async (stream, turn) => (await openPlayers(chromium, server)).publish(stream.whip, { size: SIZES[turn] }),
    isNext: (step) => step >= 0 && step < 30,
    syncMs: 100,
  },
  RTMP: fromClip('rtmp'),
  SRT: fromClip('srt'),
};

test.for(Object.entries(SOURCES))('%s is decoded whole and in step', async ([, { publish, isNext, syncMs }]) => {
  const stream = await server.newStream();
  await publish(stream, 0);
  await expectEach(httpUrls(stream), async (url) => {
    const { complaints, numbers, lagsMs } = await read(url, 8);
    expect(complaints).toEqual([]);
    expect(numbers.length).toBeGreaterThan(120);
    expect(stepsOf(numbers).filter((step) => !isNext(step))).toEqual([]);
    expect(Math.abs(medianOf(lagsMs)), `lags of ${lagsMs}`).toBeLessThanOrEqual(syncMs);
  });
});

test.for(Object.entries(SOURCES))('%s is decoded across a change of publisher', async ([, { publish, isNext }]) => {
  const stream = await server.newStream();
  const first = await publish(stream, 0);
  const reading = expectEach(httpUrls(stream), async (url) => {
    const { complaints, numbers, sizes, beepsAtMs } = await read(url, 24);
    expect(sizes, `${complaints}`).toEqual(SIZES);
    expect(complaints.filter((line) => !line.includes('[warning]'))).toEqual([]);
    expect(stepsOf(numbers).filter((step) => !isNext(step)).length, `${numbers}`).toBeLessThanOrEqual(2);
    expect(beepsAtMs.length).toBeGreaterThan(17);
  });
  await new Promise((resolve) => setTimeout(resolve, 12_000));
  await first.close();
  await publish(stream, 1);
  await reading;
});

test.for([
  ['keyframes that are 8 s apart', { gopSeconds: 8 }, []],
  ['sound alone', {}, ['-vn']],
  ['pictures alone', {}, ['-an']],
])('a stream with %s is decoded', async ([, clip, options]) => {
  const stream = await server.newStream();
  await sendClip(server, stream, 'rtmp', clipIn(directory.path, clip), options);
  await expectEach(httpUrls(stream), async (url) => {
    const { complaints, numbers, beepsAtMs } = await read(url, 10);
    expect(complaints).toEqual([]);
    expect(stepsOf(numbers).filter((step) => step !== 1)).toEqual([]);
    expect([numbers.length > 250, beepsAtMs.length > 8]).toEqual([!options.includes('-vn'), !options.includes('-an')]);
  });
});
