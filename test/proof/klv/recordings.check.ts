// Recorded KLV as subtitles in hls.js, from the relay's disk and from the edge. Each packet names its picture.
import { once } from 'node:events';
import { createReadStream, existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { launchChromium, openTab } from '../../clients/browser.ts';
import { copyWithFfmpeg8 } from '../../clients/ffmpeg-8.ts';
import { checkPlaylist, checkReload } from '../../clients/hls-rules.ts';
import { examine } from '../../harness/flash-and-beep.ts';
import { scratch, scratchFile } from '../../harness/per-test.ts';
import { run, temporaryDirectory } from '../../harness/process.ts';
import { filesIn, recorded } from '../../harness/recordings.ts';
import { startServer } from '../../harness/server.ts';
import { clipWithTelemetry, cuesIn } from '../../harness/telemetry.ts';

const SECONDS = 6;
const disk = temporaryDirectory();
let server;
let browser;
beforeAll(async () => {
  [server, browser] = await Promise.all([startServer(['--recording-dir', disk.path]), launchChromium()]);
});
afterAll(async () => {
  await Promise.all([server?.stop(), browser?.close()]);
  disk.remove();
});

/** A web server for the recording directory. */
async function serveDisk() {
  const files = createServer(({ url, headers }, response) => {
    const path = join(disk.path, url);
    const [, start, end] = /(\d+)-(\d+)/.exec(headers.range ?? '')?.map(Number) ?? [];
    response.writeHead(existsSync(path) ? (end ? 206 : 200) : 404, { 'Access-Control-Allow-Origin': '*' });
    if (existsSync(path)) createReadStream(path, { start, end }).pipe(response);
    else response.end();
  });
  await once(files.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => files.close().closeAllConnections());
  return `http://127.0.0.1:${files.address().port}`;
}

/** Runs in the page. It plays to the end, and then looks at the picture just after the start of each cue. */
async function cuesAndPictures(url) {
  const video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
  const next = (type) =>
    new Promise((resolve, reject) => {
      video.addEventListener(type, resolve, { once: true });
      const state = () => `at ${video.currentTime} s of ${video.duration}: ${errors} ${video.error?.message}`;
      setTimeout(() => reject(new Error(`no "${type}" ${state()}`)), 30_000);
    });
  const player = new globalThis.Hls({ startPosition: 0, subtitlePreference: { name: 'KLV' } });
  const errors = [];
  player.on('hlsError', (_, { details, fatal }) => (fatal || !details.startsWith('buffer')) && errors.push(details));
  player.loadSource(url);
  player.attachMedia(video);
  video.ontimeupdate = () => video.currentTime > video.duration - 0.3 && video.dispatchEvent(new Event('near-end'));
  await Promise.all([next('near-end'), video.play()]);
  video.pause();
  const context = new OffscreenCanvas(10, 8).getContext('2d', { willReadFrequently: true });
  const pairs = [];
  for (const { startTime, text } of [...[...video.textTracks].find(({ label }) => label === 'KLV').cues]) {
    video.currentTime = startTime + 0.01;
    await next('seeked');
    // The picture may follow the event.
    await new Promise((resolve) => setTimeout(resolve, 200));
    context.drawImage(video, 0, 0, 10, 8);
    const { data } = context.getImageData(0, 0, 10, 1);
    const picture = Array.from({ length: 10 }, (_, bit) => (data[4 * bit] > 128 ? 2 ** bit : 0)).reduce(
      (a, b) => a + b,
    );
    pairs.push({ startTime, picture, cue: Number(JSON.parse(text).st0601.missionId) });
  }
  return { errors, pairs };
}

async function expectLinedUp(url) {
  const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
  await page.evaluate(readFileSync(new URL(import.meta.resolve('hls.js/dist/hls.min.js')), 'utf8'));
  const { errors, pairs } = await page.evaluate(cuesAndPictures, url);
  console.log(url.replace(/\?.*/, ''), pairs.map(({ cue, picture }) => `${cue}/${picture}`).join(' '));
  expect(errors).toEqual([]);
  // A packet that comes before a publisher's first picture has no clock to go by, and gets the time that it came.
  expect(pairs.filter(({ cue, picture }) => cue !== picture && cue !== 0)).toEqual([]);
  // Two clips, and no cue twice.
  expect(pairs.length).toBeGreaterThanOrEqual(2 * Math.floor(SECONDS / 0.7));
  expect(new Set(pairs.map(({ startTime }) => startTime.toFixed(2))).size).toBe(pairs.length);
}

test.each([
  ['hls', '-bf 0'],
  ['hls', '-bf 2'],
  ['ts', '-bf 2'],
])('the cues of two %s recordings with %s each start at their own picture', async (format, options) => {
  const clip = scratchFile('clip.ts', clipWithTelemetry(SECONDS, options));
  const stream = recorded(server, await server.streamIn({ klvSamplingMs: 700 }));
  const { srt } = (await server.issue('publish', stream.path)).urls;
  await stream.start({ format, segmentSeconds: 2, keepLocal: true });
  for (const count of [1, 2]) {
    await run(findTool('ffmpeg'), ['-re', '-i', clip, ...'-map 0 -c copy -f mpegts'.split(' '), srt]).exited;
    await stream.uploaded(count);
  }
  await stream.stop();
  await expectLinedUp(stream.dvr);
  expect((await examine(stream.dvr)).numbers.length).toBeGreaterThan(2 * 29 * SECONDS - 20);
  if (format === 'hls') await expectLinedUp(`${await serveDisk()}/${stream.path}/index.main.m3u8`);

  for (const { id } of await stream.list()) await server.client.deleteRecording({ id });
  await expect.poll(() => filesIn(disk.path)).toEqual([]);
});

test('while it is recorded, the playlists keep the rules; and FFmpeg 8 still reads the picture', async () => {
  const clip = scratchFile('clip.ts', clipWithTelemetry(SECONDS + 4));
  const stream = recorded(server, await server.streamIn({}));
  const { srt } = (await server.issue('publish', stream.path)).urls;
  await stream.start({ format: 'hls', segmentSeconds: 2, keepLocal: true });
  const sender = run(findTool('ffmpeg'), ['-re', '-i', clip, ...'-map 0 -c copy -f mpegts'.split(' '), srt]);
  const textOf = async (url) => (await fetch(url)).text();
  await expect.poll(async () => (await stream.list())[0]?.segments).toBeGreaterThan(2);
  const entry = await textOf(stream.dvr);
  const subtitles = new URL(/URI="(.+)"/.exec(entry)[1], stream.dvr);
  const growing = await textOf(subtitles);
  expect(cuesIn(await textOf(new URL(growing.match(/^[^#].*/gm).at(-1), subtitles))).length).toBeGreaterThan(1);
  await sender.exited;
  await stream.uploaded();
  await stream.stop();
  const onDisk = (name) => readFileSync(join(disk.path, stream.path, name), 'utf8');
  expect([entry, growing, onDisk('index.klv.m3u8'), onDisk('index.main.m3u8')].flatMap(checkPlaylist)).toEqual([]);
  expect(checkReload(growing, await textOf(subtitles))).toEqual([]);

  for (const input of [stream.dvr, join(disk.path, stream.path, 'index.main.m3u8')]) {
    const copy = await copyWithFfmpeg8(input, join(scratch(), 'copy.mkv'));
    expect((await examine(copy)).numbers.length).toBeGreaterThan(29 * (SECONDS + 4) - 10);
  }
});
