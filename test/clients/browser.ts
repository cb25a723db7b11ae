import { readFileSync } from 'node:fs';
import { launch } from 'puppeteer-core';
import { expect, onTestFinished } from 'vitest';
import { findTool } from '../../scripts/test-tools.ts';
import { TONE_HZ } from '../harness/clips.ts';

const IN_PAGE = readFileSync(`${import.meta.dirname}/in-page.js`, 'utf8');

/** `camera` is a Y4M file for the fake camera to show, in place of a picture of whatever size a page asks for. */
export function launchChromium({ autoplay = true, camera, args: more = [] } = {}) {
  const args = [
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    '--disable-gpu',
    '--disable-quic',
    '--disable-component-update',
    // Nothing but loopback: no look-ups, no multicast DNS, and no sockets on the machine's other addresses.
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    '--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter,SpareRendererForSitePerProcess',
    '--force-webrtc-ip-handling-policy=default_public_interface_only',
    '--webrtc-ip-handling-policy=default_public_interface_only',
    '--allow-loopback-in-peer-connection',
    '--use-fake-device-for-media-stream',
    ...(camera ? [`--use-file-for-fake-video-capture=${camera}`] : []),
    '--use-fake-ui-for-media-stream',
    `--autoplay-policy=${autoplay ? 'no-user-gesture-required' : 'document-user-activation-required'}`,
    ...more,
  ];
  return launch({ executablePath: findTool('chromium'), args });
}

export function launchFirefox({ prefs, ...options } = {}) {
  const extraPrefsFirefox = {
    // It reaches a loopback candidate only from loopback, and uses that only on a page that may use the camera.
    'media.peerconnection.ice.loopback': true,
    'permissions.default.camera': 1,
    'permissions.default.microphone': 1,
    'media.peerconnection.ice.obfuscate_host_addresses': false,
    'media.navigator.permission.disabled': true,
    'media.navigator.streams.fake': true,
    'media.navigator.audio.fake_frequency': TONE_HZ,
    'media.autoplay.default': 0,
    'media.gmp-manager.updateEnabled': false,
    'network.dns.disabled': true,
    ...prefs,
  };
  return launch({ browser: 'firefox', executablePath: findTool('firefox'), extraPrefsFirefox, ...options });
}

/** A tab in a window of its own, so that it is never in the background. It closes with the test. */
export async function openTab(browser, url) {
  const context = await browser.createBrowserContext();
  onTestFinished(() => context.close());
  const page = await context.newPage();
  await page.goto(url);
  return page;
}

/** A WHIP and WHEP client on another origin than the server's, so that it depends on CORS. */
export async function openClient(browser, server) {
  const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
  await page.evaluate(IN_PAGE);
  const call = (method, ...args) => page.evaluate((name, rest) => globalThis.client[name](...rest), method, args);
  const start = async (method, url, options = {}) => {
    const id = await call(method, url, options);
    const methods = ['numbers', 'pitch', 'stats', 'restartIce', 'close'];
    return Object.fromEntries(methods.map((name) => [name, () => call(name, id)]));
  };
  return {
    publish: (url, options) => start('publish', url, options),
    watch: (url, options) => start('watch', url, options),
    /** A file, or with `hls` a playlist, in a video element. */
    async play(url, { hls = false } = {}) {
      if (hls) await page.evaluate(readFileSync(new URL(import.meta.resolve('hls.js/dist/hls.min.js')), 'utf8'));
      const id = await call('play', url, { hls });
      return {
        numbers: () => call('numbers', id),
        extent: () => call('extent', id),
        seek: (seconds) => call('seek', id, seconds),
      };
    },
  };
}

/** Waits until new pictures have been decoded and shown, with their numbers in order. */
export async function expectPictures(viewer, count = 20) {
  const before = (await viewer.numbers()).length;
  await expect.poll(async () => (await viewer.numbers()).length - before).toBeGreaterThanOrEqual(count);
  const numbers = (await viewer.numbers()).slice(before);
  const backwards = numbers.filter((number, at) => number < numbers[at - 1]);
  // A clip may start over once, and so may a publisher.
  expect(backwards.length, `numbers shown: ${numbers}`).toBeLessThanOrEqual(1);
  return numbers;
}

export async function expectTone(viewer) {
  await expect.poll(async () => Math.abs((await viewer.pitch()) - TONE_HZ)).toBeLessThan(15);
}
