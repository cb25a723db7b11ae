// The demo and a fallback, as browsers show them. SCREENSHOTS names a folder for pictures of the watch page.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import {
  expectPictures,
  expectTone,
  launchChromium,
  launchFirefox,
  openClient,
  openTab,
} from '../../clients/browser.ts';
import { ffmpeg, numberedPictures, TONE } from '../../harness/clips.ts';
import { examine } from '../../harness/flash-and-beep.ts';
import { temporaryDirectory } from '../../harness/process.ts';
import { millrace, startServer } from '../../harness/server.ts';

async function own(starting, end) {
  const started = await starting;
  onTestFinished(() => started[end]());
  return started;
}

test.each([
  ['Chromium', launchChromium],
  ['Firefox', launchFirefox],
])('%s plays the demo at the URL in the banner', async (name, launch) => {
  const server = await own(startServer(['--demo'], { env: { PATH: '' } }), 'stop');
  const [, url] = await server.printed(/Watch it at\n +(\S+)\n/);
  const browser = await own(launch(), 'close');
  const page = await openTab(browser, url);
  const shown = () =>
    page.$eval('video', ({ currentTime, videoWidth }) => currentTime > 2 && videoWidth).catch(() => 0);
  await expect.poll(shown).toBe(768);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `demo-${name}.png`) });
  const viewer = await (await openClient(browser, server)).watch(url.replace('/watch/', '/whep/'));
  await expect.poll(async () => (await viewer.stats()).video?.framesDecoded).toBeGreaterThan(60);
  expect((await viewer.stats()).audio).toMatchObject({ codec: 'PCMU', packetsLost: 0 });
  if (name === 'Chromium') await expect.poll(() => viewer.pitch()).toBeGreaterThan(380);
  expect((await server.client.getConfig()).etag).toBe('"1"');
});

test('the demo plays over HLS, and its tokens end with the server', async () => {
  const directory = temporaryDirectory();
  onTestFinished(directory.remove);
  const server = await own(startServer(['--demo'], { dataDir: directory.path }), 'stop');
  const [, url] = await server.printed(/Watch it at\n +(\S+)\n/);
  const { sizes, numbers, soundMs } = await examine(url.replace('/watch/', '/hls/').replace('?', '/index.m3u8?'), [
    '-t',
    '4',
  ]);
  expect([sizes, numbers.length > 90, soundMs > 3_000]).toEqual([['768x432'], true, true]);
  expect(await server.stop('SIGINT')).toBe(0);
  const again = await own(startServer([], { dataDir: directory.path }), 'stop');
  const { items } = await again.client.listTokens({});
  expect(items.filter(({ name, state }) => name === 'for --demo' && state === 'active')).toEqual([]);
  expect((await again.client.listStreams({})).items).toEqual([]);
});

test('Chromium stays connected from a fallback to "publish" and back, and through a list of other codecs', async () => {
  const media = temporaryDirectory();
  onTestFinished(media.remove);
  const at = (name) => [join(media.path, name)];
  const vp8 = '-t 2 -c:v libvpx -deadline realtime -cpu-used 8 -g 30';
  ffmpeg([numberedPictures('160x96'), TONE, `-an ${vp8}`, at('a.ivf'), '-t 2 -vn -c:a libopus', at('a.ogg')]);
  ffmpeg([numberedPictures('320x180'), TONE, '-t 4 -c:v libx264 -preset veryfast -g 30 -c:a aac', at('b-frames.mp4')]);
  ffmpeg([numberedPictures('480x270'), TONE, '-t 3 -c:v libx264 -preset ultrafast -g 30 -c:a libopus', at('c.mp4')]);
  const server = await own(startServer(['--media-dir', media.path]), 'stop');
  const { path, whep, whip } = await server.streamIn({
    fallback: { play: [{ video: 'a.ivf', audio: 'a.ogg' }, 'c.mp4'] },
  });
  const viewer = await (await openClient(await own(launchChromium(), 'close'), server)).watch(whep);
  async function expectWidth(width) {
    await expect.poll(async () => (await viewer.stats()).video?.frameWidth).toBe(width);
    await expectPictures(viewer, 8);
    await expectTone(viewer);
  }
  for (const width of [160, 480, 160]) await expectWidth(width);
  const sender = await own(millrace(['publish', ...at('b-frames.mp4'), whip, '--loop']), 'stop');
  await expectWidth(320);
  expect(sender.output.stdout).toContain('H264 (converted from H264) and opus (converted from AAC)');
  expect(await sender.stop('SIGINT')).toBe(0);
  expect(await server.sessions(path)).toMatchObject([{ action: 'play' }]);
  for (const width of [160, 480]) await expectWidth(width);
});
