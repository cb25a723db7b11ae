import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchChromium, openTab } from '../clients/browser.ts';
import { signPolicy } from '../clients/credentials.ts';
import { ffmpeg, numberedPictures } from '../harness/clips.ts';
import { publishProbe } from '../harness/probes.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

const clips = temporaryDirectory();
let server;
let chromium;
beforeAll(async () => {
  const camera = join(clips.path, 'camera.y4m');
  ffmpeg([numberedPictures(), '-t 1', [camera]]);
  [server, chromium] = await Promise.all([startServer(), launchChromium({ autoplay: false, camera })]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(clips.remove));

/** A page on a phone's screen. It must raise no error and need no sideways scrolling. */
async function open(url) {
  const page = await openTab(chromium, 'about:blank');
  const errors = [];
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && errors.push(message.text()));
  await page.setViewport({ width: 360, height: 700 });
  await page.goto(url);
  onTestFinished(async () => {
    expect(errors).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(360);
  });
  const frames = () => page.$eval('video', (video) => video.getVideoPlaybackQuality().totalVideoFrames);
  return Object.assign(page, {
    shows: (text) => expect.poll(() => page.$eval('main', (main) => main.textContent)).toMatch(text),
    async plays() {
      // The count starts again with each connection.
      await expect.poll(async () => (await frames()) > 10 && page.$eval('video', (video) => !video.paused)).toBe(true);
      const before = await frames();
      await expect.poll(frames).toBeGreaterThan(before + 3);
    },
  });
}

async function goLive(stream, choices = {}) {
  const page = await open(stream.publish);
  for (const [name, value] of Object.entries(choices)) await page.select(`[name=${name}]`, value);
  await page.click('button');
  return page;
}

test('the watch page waits for a camera, starts by itself, and carries on when the camera comes back', async () => {
  const stream = await server.newStream();
  const watch = await open(stream.watch);
  await watch.shows('Nobody is publishing');
  const publish = await goLive(stream);
  await publish.shows(/Live.*VP8 \+ opus/s);
  await watch.plays();

  await publish.click('button');
  await publish.shows('Off air');
  await watch.shows('stopped sending');
  await publish.click('button');
  await watch.plays();
  await watch.shows(/Live.*\d+×\d+ · VP8/s);
  expect(server.endings(stream.path)).toEqual([expect.stringMatching(/^publish/)]);
});

test.each([
  ['a screen', { video: 'screen', audio: 'none', codec: 'H264' }, /×\d+ · H264/],
  ['a microphone alone', { video: 'none' }, /Audio only.*opus/s],
])('%s can be published', async (_, choices, shown) => {
  const stream = await server.newStream();
  await goLive(stream, choices);
  await (await open(stream.watch)).shows(shown);
});

test('the pages take the way that their URL or their app names', async () => {
  const stream = await server.streamIn({ transport: 'relay' });
  await goLive({ publish: `${stream.publish}&transport=tcp` });
  await (await open(stream.watch)).plays();
  const ways = (await server.sessions(stream.path)).map(({ action, via }) => `${action} ${via}`);
  expect(ways.sort()).toEqual([expect.stringMatching(/^play turn-/), 'publish tcp']);
});

test('both pages reconnect after the server restarts', async () => {
  const directory = temporaryDirectory();
  let own = await startServer([], { dataDir: directory.path });
  onTestFinished(() => own.stop().then(directory.remove));
  const stream = await own.newStream();
  await goLive(stream);
  const watch = await open(stream.watch);
  await watch.plays();
  await own.stop();
  await watch.shows('cannot be reached');
  own = await startServer(['--port', new URL(own.url).port], { dataDir: directory.path });
  await watch.shows(/Live.*VP8/s);
  await watch.plays();
});

test('the pages say why they cannot work, and a token can be typed in', async () => {
  const app = await server.newApp({ transcodeVideo: false, play: { protocols: ['whep'] } });
  const stream = await server.newStream(`${app}/${'long-name-'.repeat(12)}`);
  const watch = await open(stream.watch.split('?')[0]);
  await watch.shows(/Cannot play.*No token/s);
  await publishProbe(stream, { section: { codec: 'H265' } });
  await watch.type('[name=token]', stream.watch.split('token=')[1]);
  await watch.click('button');
  await watch.shows(/Cannot play.*The stream has H265 video.*transcodeVideo off/s);
  await (await goLive(stream)).shows('already has a publisher');
  await (await goLive({ publish: stream.watch.replace('/watch/', '/publish/') })).shows(/Cannot publish.*not publish/s);
  await (await goLive(stream, { video: 'none', audio: 'none' })).shows('Choose a camera');
});

test('the pages work in another virtual host, and with a signed URL', async () => {
  const live = { play: { access: 'signed-policy' }, signedPolicy: { secret: 'secret' }, corsOrigins: [] };
  await server.client.putVhost({ name: 'acme', body: {} });
  await server.client.putApp({ vhost: 'acme', name: 'live', body: live });
  const stream = await server.newStream('acme/live/cam');
  await goLive(stream);
  const signed = signPolicy('secret', `${server.url}/whep/live/cam?vhost=acme`);
  await (await open(signed.replace('/whep/', '/watch/'))).plays();
});

test('the reference lists every route, and loads nothing from elsewhere', async () => {
  const page = await open(`${server.url}/api/v1/docs#putApp`);
  await page.shows(/secondPublisher "refuse" \| "take-over" \| "stand-by" · default "refuse"/);
  const { paths } = await (await fetch(`${server.url}/api/v1/openapi.json`)).json();
  expect(await page.$$('details')).toHaveLength(Object.values(paths).flatMap(Object.keys).length);
  await page.$$eval('details', (all) => all.map((details) => details.toggleAttribute('open', true)));
  await page.shows(/RFC 9725.*The body is not application\/sdp/);
  await page.type('input', 'revoke token');
  await expect
    .poll(() => page.$$eval('summary code', (all) => all.map((code) => code.textContent)))
    .toEqual(['/api/v1/relays/{id}/revoke', '/api/v1/tokens/{id}']);
});

test('a viewer that waited on its connection hears a publisher that has no picture', async () => {
  const stream = await server.streamIn({ waitForPublisher: true });
  const watch = await open(stream.watch);
  await watch.shows(/Nobody is publishing.*0 kbit/s);
  await goLive(stream, { video: 'none' });
  await watch.shows('Audio only');
  await expect.poll(() => watch.$eval('video', (video) => video.readyState)).toBe(4);
  expect(server.endings(stream.path)).toEqual([]);
});
