import { expect, onTestFinished } from 'vitest';
import { openTab } from './browser.ts';
import { equip } from './players.ts';

/** Scripts that run before the page's own, and take something from the browser. */
export const WITHOUT = {
  webRtc: 'delete window.RTCPeerConnection',
  mediaSource: 'delete window.MediaSource; delete window.ManagedMediaSource',
  /** As behind a firewall: the server answers, and no candidate of its is ever tried. */
  candidates: `{
    const { setRemoteDescription } = RTCPeerConnection.prototype;
    RTCPeerConnection.prototype.setConfiguration = () => {};
    RTCPeerConnection.prototype.setRemoteDescription = function ({ type, sdp }) {
      return setRemoteDescription.call(this, { type, sdp: sdp.replace(/a=(candidate|end-of-candidates).*\\r\\n/g, '') });
    };
  }`,
};

/** The watch page on a phone's screen, with a log of what it plays. It must raise no error and fit the screen. */
export async function openWatchPage(browser, url, ...scripts) {
  const page = await openTab(browser, 'about:blank');
  const [errors, requests] = [[], []];
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && errors.push(message.text()));
  page.on('request', (request) => requests.push(new URL(request.url()).pathname));
  await page.setViewport({ width: 360, height: 700 });
  for (const script of scripts) await page.evaluateOnNewDocument(script);
  await page.goto(url);
  onTestFinished(async () => {
    expect(errors).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(360);
  });
  await page.waitForSelector('video');
  const text = () => page.$eval('main', (main) => main.textContent);
  return Object.assign(page, {
    log: (await (await equip(page)).observe()).log,
    requests,
    text,
    shows: (pattern) => expect.poll(text).toMatch(pattern),
    hasLibrary: () => requests.some((path) => path.includes('library-engine')),
  });
}
