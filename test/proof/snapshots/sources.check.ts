// Snapshots of real publishers. With TEST_KEEP set to a directory, the pictures are left there to be looked at.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { launchChromium, openClient, openTab } from '../../clients/browser.ts';
import { ffmpeg, numberedPictures, TONE } from '../../harness/clips.ts';
import { scratch } from '../../harness/per-test.ts';
import { run } from '../../harness/process.ts';
import { processTree } from '../../harness/process-tree.ts';
import { startServer } from '../../harness/server.ts';
import { look } from '../../harness/stills.ts';

const X264 = '-c:v libx264 -preset ultrafast';
let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

const urlOf = ({ whep }) => whep.replace('/whep/', '/snapshot/').replace('?', '.jpg?');

async function snapshotOf(stream, name) {
  const response = await fetch(urlOf(stream));
  const body = Buffer.from(await response.arrayBuffer());
  expect(response.status, `${body.subarray(0, 300)}`).toBe(200);
  if (process.env.TEST_KEEP) writeFileSync(join(process.env.TEST_KEEP, `${name}.jpg`), body);
  return look(body);
}

async function publishOverSrt(inputs, encoding) {
  const clip = join(scratch(), 'clip.ts');
  ffmpeg([inputs, encoding, [clip]]);
  const stream = await server.newStream();
  const { srt } = (await server.issue('publish', stream.path)).urls;
  const sender = run(findTool('ffmpeg'), ['-nostdin', '-re', '-i', clip, '-c', 'copy', '-f', 'mpegts', srt]);
  onTestFinished(() => sender.stop('SIGKILL'));
  await expect.poll(async () => (await server.api(`/streams/${stream.path}`)).tracks?.length).toBeGreaterThan(0);
  return stream;
}

const HDR = 'zscale=tin=bt709:pin=bt709:min=bt709:t=smpte2084:p=bt2020:m=bt2020nc:npl=203,format=yuv420p10le';
test.each([
  ['long-gop', '640x360', '-c:v libx264 -preset veryfast -g 900 -sc_threshold 0', [640, 360]],
  ['intra-refresh', '640x360', `${X264} -g 60 -intra-refresh 1`, [640, 360]],
  [
    'anamorphic',
    '720x576',
    '-vf tinterlace=interleave_top,fps=30,setfield=tff,setdar=16/9 -c:v mpeg2video -q 4 -flags +ildct+ilme',
    [1024, 576],
  ],
  [
    'hdr',
    '640x360',
    `-vf ${HDR} ${X264} -g 60 -color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc`,
    [640, 360],
  ],
])('%s over SRT gives pictures that move on', async (name, size, encoding, shown) => {
  const stream = await publishOverSrt(numberedPictures(size), `-t 14 ${encoding}`);
  await sleep(2_200);
  const first = await snapshotOf(stream, name);
  await sleep(3_500);
  const second = await snapshotOf(stream, `${name}-later`);
  expect([first.size, second.size]).toEqual([shown, shown]);
  expect(first.number).toBeGreaterThan(15);
  expect(second.number - first.number).toBeGreaterThan(60);
});

test('sound alone is refused', async () => {
  const response = await fetch(urlOf(await publishOverSrt(TONE.split(' '), '-t 10 -c:a aac')));
  expect(await response.json()).toMatchObject({ status: 422, detail: expect.stringContaining('has no video') });
});

test('a browser whose last keyframe is long past is asked for one, an <img> shows it, and then nothing is left running', async () => {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const client = await openClient(browser, server);
  const codecs = ['VP8', 'H264', 'VP9', 'AV1'];
  const streams = await Promise.all(codecs.map(() => server.newStream()));
  const publishers = await Promise.all(codecs.map((video, place) => client.publish(streams[place].whip, { video })));
  await sleep(15_000);
  const idle = processTree(server.child.pid).length;
  for (const [place, video] of codecs.entries()) {
    expect((await snapshotOf(streams[place], video)).number).toBeGreaterThan(100);
    expect((await publishers[place].stats()).video.pliCount).toBeGreaterThan(0);
  }
  const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
  const show = (src) => {
    const image = Object.assign(new Image(), { src, crossOrigin: 'anonymous' });
    return image.decode().then(() => [image.naturalWidth, image.naturalHeight]);
  };
  expect(await page.evaluate(show, `${urlOf(streams[0])}&width=160`)).toEqual([160, 90]);
  expect(processTree(server.child.pid)).toHaveLength(idle + 1);
  await expect.poll(() => processTree(server.child.pid)).toHaveLength(idle);
});
