// Choosing among a simulcast's layers: on our own pages, and in OvenPlayer.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium, openTab } from '../../clients/browser.ts';
import { openOven, socketUrl } from '../../clients/oven.ts';
import { ffmpeg } from '../../harness/clips.ts';
import { temporaryDirectory } from '../../harness/process.ts';
import { startServer } from '../../harness/server.ts';

const clips = temporaryDirectory();
let server;
let chromium;
beforeAll(async () => {
  // The smallest picture of which Chromium sends three layers.
  const camera = join(clips.path, 'camera.y4m');
  ffmpeg(['-f lavfi -i testsrc2=s=960x540:r=10 -t 1 -pix_fmt yuv420p', [camera]]);
  [server, chromium] = await Promise.all([startServer(), launchChromium({ camera })]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(clips.remove));

async function goLive(stream, { simulcast, codec = 'VP8' }) {
  const page = await openTab(chromium, stream.publish);
  await page.select('[name=codec]', codec);
  if (simulcast) await page.click('[name=simulcast]');
  await page.click('button');
  return page;
}

async function watch(url) {
  const page = await openTab(chromium, url);
  return Object.assign(page, {
    height: () => page.$eval('video', (video) => video.videoHeight),
    options: () => page.$$eval('[name=quality] option', (all) => all.map(({ text }) => text)),
    chosen: () => page.$$eval('[name=quality]', ([menu]) => menu?.value),
  });
}

const THREE = [
  expect.stringMatching(/^Auto/),
  '960×540 · full',
  '480×270 · half',
  expect.stringMatching(/^240×13. · quarter/),
];

test("the watch page's menu has the publish page's three layers, and keeps a choice for the next session", async () => {
  const stream = await server.newStream();
  await goLive(stream, { simulcast: true });
  const page = await watch(stream.watch);
  await expect.poll(page.options, { timeout: 90_000 }).toEqual(THREE);
  await page.select('[name=quality]', 'quarter');
  await expect.poll(page.height).toBe(135);

  const viewers = async () => (await server.sessions(stream.path)).filter(({ action }) => action === 'play');
  const [first] = await viewers();
  await server.client.kickSession({ id: first.id });
  await expect.poll(viewers).toMatchObject([{ id: expect.not.stringMatching(first.id), state: 'connected' }]);
  await expect.poll(async () => [await page.chosen(), await page.height()]).toEqual(['quarter', 135]);
  await page.select('[name=quality]', '');
  await expect.poll(page.height).toBe(540);

  const pinned = await watch(`${stream.watch}&layer=half`);
  await expect.poll(async () => [await pinned.chosen(), await pinned.height()]).toEqual(['half', 270]);
});

test.each(['H264', 'VP9', 'AV1'])('the switch gives three layers of %s too', async (codec) => {
  const stream = await server.newStream();
  await goLive(stream, { simulcast: true, codec });
  const page = await watch(stream.watch);
  await expect.poll(page.options, { timeout: 90_000 }).toEqual(THREE);
  await page.select('[name=quality]', 'half');
  await expect.poll(page.height).toBe(270);
});

test('a rendition is in both menus, and is made once it is chosen', async () => {
  const stream = await server.streamIn({ renditions: { small: { video: { height: 90, bitrateKbps: 100 } } } });
  await goLive(stream, { simulcast: false });
  const page = await watch(stream.watch);
  await expect.poll(page.options).toContain('160×90 · small');
  await page.select('[name=quality]', 'small');
  await expect.poll(page.height).toBe(90);
  const player = await (await openOven(chromium, server)).play(socketUrl(stream.whep));
  await expect.poll(player.qualities).toMatchObject([{ label: 'source' }, { label: 'small', height: 90 }]);
  await player.choose('small');
  await expect.poll(player.height).toBe(90);
});

test('there is no menu without a choice, and one comes with a publisher that has layers', async () => {
  const stream = await server.newStream();
  const publisher = await goLive(stream, { simulcast: false });
  const page = await watch(stream.watch);
  await expect.poll(page.height).toBeGreaterThan(0);
  expect(await page.options()).toEqual([]);
  await publisher.click('button');
  await publisher.waitForSelector('[name=simulcast]:enabled');
  await publisher.click('[name=simulcast]');
  await publisher.click('button');
  await expect.poll(page.options, { timeout: 90_000 }).toEqual(THREE);
});

test("OvenPlayer lists the layers of OvenLiveKit's simulcast, and plays the one that is chosen", async () => {
  const stream = await server.newStream();
  const oven = await openOven(chromium, server);
  const simulcast = [4, 2, 1].map((scale) => ({ rid: `by${scale}`, scaleResolutionDownBy: scale }));
  const whip = `${stream.whip.replace('/whip/', '/')}&direction=whip`;
  await oven.publish(whip, { camera: { video: true }, simulcast, preferredVideoFormat: 'VP8' });
  await expect.poll(async () => (await server.api(`/streams/${stream.path}`)).state).toBe('live');
  const player = await oven.play(socketUrl(stream.whep));
  const listed = async () => (await player.qualities()).map(({ label, height }) => `${label} ${height}`).sort();
  await expect.poll(listed, { timeout: 90_000 }).toEqual(['by1 540', 'by2 270', 'by4 135']);
  for (const [label, height] of [
    ['by4', 135],
    ['by2', 270],
  ]) {
    await player.choose(label);
    await expect.poll(async () => [await player.quality(), await player.height()]).toEqual([label, height]);
  }
  await player.automate();
  await expect.poll(async () => [await player.quality(), await player.height()]).toEqual(['by1', 540]);
  expect(await player.errors()).toEqual([]);
});
