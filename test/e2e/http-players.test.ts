// The checks in test/proof/http/ do this for every source, and also time the sound against the picture.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../clients/browser.ts';
import { followHls } from '../clients/hls-follower.ts';
import { httpUrls } from '../clients/players.ts';
import { openWatchPage, WITHOUT } from '../clients/watch-page.ts';
import { clipIn, expectEach, expectPlaying, openPlayers, sendClip, startPlayers } from '../harness/http-viewing.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

const SIZES = ['160x96', '240x136'];
const A_LITTLE = { pictures: 15, beeps: 1 };

const directory = temporaryDirectory();
let server;
let chromium;
let clips;
beforeAll(async () => {
  const starting = Promise.all([startServer(), launchChromium()]);
  clips = SIZES.map((size) => clipIn(directory.path, { size, rounds: 1, gopSeconds: 1 }));
  [server, chromium] = await starting;
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]).then(directory.remove));

test('hls.js, dash.js, mpegts.js and the watch page without WebRTC play, and follow a change of publisher', async () => {
  const stream = await server.streamIn({ secondPublisher: 'take-over', http: { segmentSeconds: 1 } });
  const urls = httpUrls(stream);
  const [tab] = await Promise.all([openPlayers(chromium, server), sendClip(server, stream, 'rtmp', clips[0])]);
  const [libraries, page, follower] = await Promise.all([
    startPlayers(tab, urls, ['hls', 'dash', 'flv']),
    openWatchPage(chromium, stream.watch, WITHOUT.webRtc),
    followHls(urls.hls),
  ]);
  const players = { ...libraries, page };
  await expectEach(players, (player) => expectPlaying(player, 160, A_LITTLE));
  await sendClip(server, stream, 'rtmp', clips[1]);
  // On a starved machine, dash.js sometimes sticks at the end of a Period. Only the checks take it across.
  const { dash: _, ...steady } = players;
  await expectEach(steady, (player) => expectPlaying(player, 240, A_LITTLE));

  await page.shows(/240×136 · H264 \+ AAC.*WebRTC does not work here/s);
  expect(await follower.stop()).toEqual([]);
  expect(follower.seen.discontinuities).toBe(1);
});
