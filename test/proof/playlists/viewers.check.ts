// Playlists as Chromium, OvenPlayer and FFmpeg get them.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { expectWidth, longestFreezeMs, openLayersClient } from '../../clients/layers-browser.ts';
import { openOven, socketUrl } from '../../clients/oven.ts';
import { startServer } from '../../harness/server.ts';
import { startShapedLink } from '../adaptation/shaped-link.ts';
import { clipOf, publishEncoded } from '../adaptation/sources.ts';

const upTo = (maxHeight) => ({
  templates: [{ name: 'Picture {height}p', video: { encoding: 'bypassed', maxHeight } }],
});

let server;
let chromium;
beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

async function layersOf({ location }, choice) {
  const init = choice && { method: 'POST', body: JSON.stringify(choice) };
  return Object.values(await (await fetch(`${location}/layer`, init)).json())[0];
}

test("Chromium's simulcast, to Chromium and OvenPlayer on a template, while layers and the configuration change", async () => {
  const stream = await server.streamIn({ waitForPublisher: true, playlists: { small: upTo(270) } });
  const viewer = await (await openLayersClient(chromium, server)).watch(`${stream.whep}&playlist=small`);
  const publisher = await (await openLayersClient(chromium, server)).publish(stream.whip);
  const published = async () => (await server.api(`/streams/${stream.path}`)).layers.map(({ width }) => width);
  await expect.poll(published, { timeout: 90_000, interval: 500 }).toEqual([960, 480, 240]);
  await expectWidth(viewer, 480);
  expect((await layersOf(viewer)).active.map(({ id, name }) => `${id}: ${name}`)).toEqual([
    'mid: Picture 270p',
    expect.stringMatching(/^low: Picture 13\dp$/),
  ]);
  await layersOf(viewer, { encodingId: 'low' });
  await expectWidth(viewer, 240);
  await layersOf(viewer, {});
  await expectWidth(viewer, 480);
  await publisher.setActive('mid', false);
  await expectWidth(viewer, 240);
  await publisher.setActive('mid', true);
  await expectWidth(viewer, 480);
  expect((await viewer.log()).shown.filter(({ width }) => width > 480)).toEqual([]);

  const player = await (await openOven(chromium, server)).play(socketUrl(stream.whep).replace('?', '/small?'));
  await expect.poll(player.height).toBe(270);
  await expect.poll(player.qualities).toHaveLength(2);
  const labels = (await player.qualities()).map(({ label }) => label);
  expect(labels).toEqual(['Picture 270p', expect.stringMatching(/^Picture 13\dp$/)]);
  await player.choose(labels[1]);
  await expect.poll(player.height).toBeLessThan(140);
  await expect.poll(player.quality).toBe(labels[1]);
  expect(await player.errors()).toEqual([]);
  await player.remove();

  await server.setApp(stream.path.split('/')[0], { playlists: { small: upTo(540) } });
  await expectWidth(viewer, 960);
  expect((await viewer.stats()).audio.totalAudioEnergy).toBeGreaterThan(0);
  await Promise.all([viewer.close(), publisher.close()]);
});

test('a link that is cut moves its viewer within the playlist, and FFmpeg gets the best entry by each protocol', async () => {
  const renditions = [1, 3].map((videoIndex) => ({
    name: `${videoIndex}`,
    video: 'video',
    videoIndex,
    audio: 'audio',
  }));
  const stream = await server.streamIn({ playlists: { odd: { renditions } } });
  const sizes = Object.entries({ '960x540': 1_500, '640x360': 900, '480x270': 300, '320x180': 150 });
  await publishEncoded(stream, { layers: sizes.map(([size, kbps]) => clipOf(size, kbps, 2)) });
  const urls = [stream.rtmp, stream.rtsp, stream.flv].map((url) => `${url}&playlist=odd`);
  for (const url of [...urls, `${stream.srt},playlist=odd`, stream.hls.replace('index', 'odd')]) {
    const reading = ['-i', url, '-t', '2', '-vf', 'showinfo', '-f', 'null', '-'];
    const { stderr } = await promisify(execFile)('ffmpeg', reading, { timeout: 60_000 });
    expect([new Set(stderr.match(/(?<= s:)\d+x\d+/g)), stderr]).toEqual([
      new Set(['640x360']),
      expect.stringContaining('Audio:'),
    ]);
  }

  const link = await startShapedLink(server.webrtcPort, 3_000);
  const viewer = await (await openLayersClient(chromium, server)).watch(`${stream.whep}&playlist=odd`, {
    viaPort: link.port,
  });
  await expectWidth(viewer, 640, 30);
  link.shape(500);
  await expectWidth(viewer, 320, 60);
  link.shape(3_000);
  await expectWidth(viewer, 640, 30);
  const { shown } = await viewer.log();
  console.log(`The longest freeze was ${longestFreezeMs(shown)} ms.`);
  expect(new Set(shown.map(({ width }) => width))).toEqual(new Set([640, 320]));
  await viewer.close();
});
