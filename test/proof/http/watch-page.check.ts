// The watch page: when it falls back to HLS and when it does not, and how it goes back in time.
import { setDefaultCACertificates } from 'node:tls';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { signPolicy } from '../../clients/credentials.ts';
import { delaysOf } from '../../clients/players.ts';
import { openWatchPage, WITHOUT } from '../../clients/watch-page.ts';
import { opensslPem } from '../../harness/certificates.ts';
import { clipIn, expectPlaying, openPlayers, SIZES, sendClip } from '../../harness/http-viewing.ts';
import { scratchFile, serve } from '../../harness/per-test.ts';
import { temporaryDirectory } from '../../harness/process.ts';
import { recorded } from '../../harness/recordings.ts';
import { startServer } from '../../harness/server.ts';

const SMALL = { renditions: { small: { video: { height: 90, bitrateKbps: 100 } } } };

const directory = temporaryDirectory();
let server;
let chromium;
let clips;
beforeAll(async () => {
  clips = SIZES.map((size) => clipIn(directory.path, { size }));
  [server, chromium] = await Promise.all([startServer(['--max-transcodes', '8']), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(directory.remove));

const open = (url, ...scripts) => openWatchPage(chromium, url, ...scripts);
const viewersOf = async ({ path }) => (await server.sessions(path)).filter(({ action }) => action === 'play');
const expectViewers = (stream, ...protocols) =>
  expect.poll(async () => (await viewersOf(stream)).map(({ protocol }) => protocol)).toEqual(protocols);
const widthOf = (page) => async () => (await page.log()).pictures.at(-1)?.width;
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function liveIn(settings) {
  const stream = await server.streamIn(settings);
  return { ...stream, publisher: await sendClip(server, stream, 'rtmp', clips[0]) };
}

/** A browser's pictures tell the time, so this can say how far behind the publisher the page really is. */
async function clockIn(settings) {
  const stream = await server.streamIn(settings);
  await (await openPlayers(chromium, server)).publish(stream.whip);
  return stream;
}

async function expectBehind(page, least, most) {
  const before = (await page.log()).pictures.length;
  const latest = async () => delaysOf((await page.log()).pictures.slice(before).slice(-20));
  const isThere = (delays) => delays.length === 20 && delays.every((ms) => ms >= 1000 * least && ms <= 1000 * most);
  await expect.poll(latest, { interval: 250, timeout: 20_000 }).toSatisfy(isThere);
}

async function press(page, name, key = 'Enter') {
  await page.focus(`[name=${name}]`);
  await page.keyboard.press(key);
}

test('where WebRTC works, it loads nothing of HLS', async () => {
  const page = await open((await clockIn()).watch);
  await expectBehind(page, 0, 1.5);
  expect(page.requests.filter((path) => /library-engine|^\/(hls|dvr)\//.test(path))).toEqual([]);
});

test('where no media gets through, it plays HLS before WebRTC has timed out, and then lets that go', async () => {
  const stream = await liveIn();
  const startedAtMs = Date.now();
  const page = await open(stream.watch, WITHOUT.candidates);
  await expectPlaying(page, 320, { syncMs: 100 });
  const waitMs = (await page.log()).pictures[0].atMs - startedAtMs;
  console.log(`The first picture came after ${Math.round(waitMs)} ms.`);
  expect(waitMs).toBeLessThan(10_000);
  await page.shows(/Live.*WebRTC does not work here/s);
  await expectViewers(stream, 'hls');
});

test('it falls back in an app that allows only HLS, and for a codec that its WebRTC lacks', async () => {
  await expectPlaying(await open((await liveIn({ play: { protocols: ['hls'] } })).watch), 320);
  const withoutH264 = `{
    const { createOffer } = RTCPeerConnection.prototype;
    RTCPeerConnection.prototype.createOffer = function () {
      const codecs = RTCRtpReceiver.getCapabilities('video').codecs.filter((codec) => codec.mimeType === 'video/VP8');
      this.getTransceivers()[0].setCodecPreferences(codecs);
      return createOffer.call(this);
    };
  }`;
  const page = await open((await liveIn({ transcodeVideo: false })).watch, withoutH264);
  await expectPlaying(page, 320);
  await page.shows('WebRTC does not work here');
});

test('it does not fall back for a bad token or an absent stream', async () => {
  const { watch } = await server.newStream();
  const [refused, waiting] = await Promise.all([open(`${watch}0`), open(watch)]);
  await refused.shows(/Cannot play.*Token/s);
  await waiting.shows('Nobody is publishing');
  await (await open(`${watch}0`, WITHOUT.webRtc)).shows(/Cannot play.*Use this token/s);
  await sleep(6);
  expect([...refused.requests, ...waiting.requests].filter((path) => path.startsWith('/hls/'))).toEqual([]);
});

test("without Media Source Extensions, it uses the browser's own HLS", async () => {
  const stream = await liveIn({ http: { segments: 'ts' } });
  const page = await openWatchPage(chromium, `${stream.watch}&via=hls`, WITHOUT.mediaSource);
  await page.shows(/Live.*320×180 · HLS/s);
  await expect
    .poll(() => page.$eval('video', (video) => video.getVideoPlaybackQuality().totalVideoFrames))
    .toBeGreaterThan(60);
  expect(page.hasLibrary()).toBe(false);
});

test('a URL that is signed for WHEP falls back too, in an app that serves no other origin', async () => {
  const { path } = await liveIn({ play: { access: 'signed-policy' }, signedPolicy: { secret: 's' }, corsOrigins: [] });
  const signed = signPolicy('s', `${server.url}/whep/${path}`).replace('/whep/', '/watch/');
  await expectPlaying(await open(signed, WITHOUT.webRtc), 320);
});

test('on HLS it waits for a stream, and plays the next publisher, whether that comes at once or late', async () => {
  const stream = await server.newStream();
  const page = await open(`${stream.watch}&via=hls`);
  await page.shows('Nobody is publishing');
  const first = await sendClip(server, stream, 'rtmp', clips[0]);
  await expectPlaying(page, 320);
  await first.close();
  const second = await sendClip(server, stream, 'srt', clips[1]);
  await expectPlaying(page, 480);
  await second.close();
  await expect.poll(page.text, { timeout: 90_000 }).toMatch('Nobody is publishing');
  await sendClip(server, stream, 'rtmp', clips[0]);
  await expect.poll(widthOf(page)).toBe(320);
  await expectViewers(stream, 'hls');
  await page.goto('about:blank');
  await expect.poll(() => viewersOf(stream), { timeout: 10_000 }).toEqual([]);
});

test('a viewer on HLS is told that it was kicked, and that its token has expired', async () => {
  const stream = await liveIn();
  const page = await open(`${stream.watch}&via=hls`);
  await page.shows(/Live.*HLS/s);
  await server.client.kickSession({ id: (await viewersOf(stream))[0].id });
  await page.shows('An operator has ended this session');
  expect(await viewersOf(stream)).toEqual([]);
  await press(page, 'again');
  await page.shows(/Live.*HLS/s);

  const brief = await open(`${(await server.issue('play', stream.path, 25)).urls.watch}&via=hls`);
  await brief.shows(/Live.*HLS/s);
  await brief.shows(/Cannot play.*The token expired.*Use this token/s);
});

test('an HTTPS page plays from a relay with TLS, and names the cause when the relay has none', async () => {
  const pem = opensslPem('ec');
  const file = scratchFile('tls.pem', pem);
  setDefaultCACertificates([pem.slice(pem.indexOf('-----BEGIN CERTIFICATE'))]);
  const trusting = await launchChromium({ args: ['--ignore-certificate-errors'] });
  onTestFinished(() => trusting.close());
  const openAt = async (...flags) => {
    const own = await serve(['--tls-cert', file, '--tls-key', file, ...flags]);
    const stream = await own.newStream();
    await sendClip(own, stream, 'srt', clips[0]);
    return openWatchPage(trusting, stream.watch, WITHOUT.webRtc);
  };
  await expectPlaying(await openAt(), 320);
  const page = await openAt('--http-url', 'http://relay.invalid:8788');
  await page.shows(/Cannot play.*on HTTPS, and the relay at relay.invalid:8788 serves only HTTP.*TLS certificate/s);
});

test('the quality menu works on HLS, and its choice holds from WebRTC into the past', async () => {
  const stream = await liveIn({ ...SMALL, http: { rewindSeconds: 60 } });
  const forced = await open(`${stream.watch}&via=hls`);
  await forced.shows('160×90 · small');
  for (const [id, width] of Object.entries({ small: 160, source: 320 })) {
    await forced.select('[name=quality]', id);
    await expect.poll(widthOf(forced)).toBe(width);
  }
  const page = await open(stream.watch);
  await page.shows('160×90 · small');
  await page.select('[name=quality]', 'small');
  await expect.poll(widthOf(page)).toBe(160);
  await sleep(10);
  await press(page, 'back');
  await page.shows(/Behind live.*160×90 · H264 \+ AAC/s);
});

test('a playlist that its URL names is played by HLS too', async () => {
  const stream = await liveIn({
    ...SMALL,
    playlists: { least: { templates: [{ name: '{height}p', video: { maxHeight: 90 } }] } },
  });
  await expectPlaying(await open(`${stream.watch}&playlist=least`, WITHOUT.webRtc), 160);
  await (await open(`${stream.watch}&playlist=absent&via=hls`)).shows(/Cannot play.*absent/s);
});

test('a token for one viewer at a time is enough to fall back, and to go back', async () => {
  const { path } = await liveIn({ http: { rewindSeconds: 60 } });
  const single = async () => (await server.api('/tokens', { action: 'play', path, maxUses: 1 })).urls.watch;
  const [page, blocked] = [await open(await single()), await open(await single(), WITHOUT.candidates)];
  await expectPlaying(blocked, 320);
  await press(page, 'back');
  await page.shows(/Behind live.*HLS/s);
  await press(page, 'live');
  await page.shows(/camLive.*opus/s);
});

test('a viewer on WebRTC goes back into the window by the keyboard, and returns', async () => {
  const stream = await clockIn({ http: { rewindSeconds: 60 } });
  const page = await open(stream.watch);
  await expectBehind(page, 0, 1.5);
  await sleep(28);
  await press(page, 'back');
  await expectBehind(page, 8, 14);
  await page.shows(/Behind live.*−0:1\d.*HLS/s);
  await expectViewers(stream, 'hls');
  await page.keyboard.press('Enter');
  await expectBehind(page, 18, 25);
  await press(page, 'position', 'ArrowRight');
  await expectBehind(page, 12, 21);
  await press(page, 'live');
  await expectBehind(page, 0, 1.5);
  await expectViewers(stream, 'whep');
});

test('it goes further back in the recording than the window reaches', async () => {
  const stream = await liveIn();
  await recorded(server, stream).start();
  const page = await open(`${stream.watch}&via=hls`);
  await page.shows(/Live.*HLS/s);
  await sleep(30);
  for (const shown of [/−0:1\d/, /−0:2\d.*Recording/s]) {
    await press(page, 'back');
    await page.shows(shown);
  }
  await expectViewers(stream);
  const before = (await page.log()).pictures.length;
  await expect.poll(async () => (await page.log()).pictures.length).toBeGreaterThan(before + 60);
  await press(page, 'live');
  await page.shows(/camLive.*HLS/s);
});

test('where nothing is kept, it says so and stays on WebRTC', async () => {
  const stream = await clockIn();
  const page = await open(stream.watch);
  await page.shows('Back 10 s');
  const [before] = await viewersOf(stream);
  await press(page, 'back');
  await page.shows('Nothing earlier is kept');
  await expect.poll(() => viewersOf(stream)).toMatchObject([{ id: before.id }]);
});
