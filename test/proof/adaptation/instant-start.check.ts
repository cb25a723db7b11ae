// Chromium joins a stream whose publisher ignores PLI and sends a keyframe every 8 s, at points spread over those 8 s.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { longestFreezeMs, openLayersClient } from '../../clients/layers-browser.ts';
import { FRAME_RATE } from '../../harness/clips.ts';
import { beepingOpus } from '../../harness/flash-and-beep.ts';
import { startServer } from '../../harness/server.ts';
import { startShapedLink } from './shaped-link.ts';
import { clipOf, FRAMES, publishEncoded } from './sources.ts';

const GOP_MS = 8_000;
/** In this order, one follows another without a long wait. */
const JOINS_MS = [300, 4_300, 1_300, 5_300, 2_300, 6_300, 3_300, 7_300];
/** In each second of the sound. */
const BEEP_AT_MS = 500;
/** A picture is live if it is no older than this. */
const LIVE_MS = 300;

let server;
let chromium;
beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

const cases = [
  ['on loopback', 2_000, 100, undefined],
  ['through 30 Mbit/s and a round trip of 40 ms', 2_000, 100, 30_000],
  // Seven seconds of the stream take this link more than two, and the browser holds sound back for having met a queue.
  ['through 10 Mbit/s and a round trip of 40 ms', 4_000, 600, 10_000],
];

test.each(cases)(
  '%s, the first picture comes within 500 ms, is live within %i ms, and is then within %i ms of the sound',
  async (_, withinMs, syncMs, kbps) => {
    const viaPort = kbps && (await startShapedLink(server.webrtcPort, kbps)).port;
    const stream = await server.newStream();
    const publisher = await publishEncoded(stream, {
      frames: clipOf('1280x720', 2_500, GOP_MS / 1000),
      opus: beepingOpus(4),
    });
    const client = await openLayersClient(chromium, server);
    // The first session of a browser loads its decoder and makes its certificate.
    const first = await client.watch(stream.whep);
    await expect.poll(async () => (await first.log()).shown.length).toBeGreaterThan(10);
    await first.close();

    const ageMsOf = ({ atMs, number }) =>
      (atMs - publisher.startedAtMs - (1000 * number) / FRAME_RATE) % ((1000 * FRAMES) / FRAME_RATE);
    const rows = [];
    for (const joinMs of JOINS_MS) {
      await sleep((2 * GOP_MS + joinMs - ((Date.now() - publisher.startedAtMs) % GOP_MS)) % GOP_MS);
      const viewer = await client.watch(stream.whep, { listens: true, viaPort });
      await sleep(withinMs + 1_000);
      const [{ postedAtMs, decodedAtMs, shown, beepsAtMs }, { video }] = [await viewer.log(), await viewer.stats()];
      const heardAtMs = beepsAtMs.findLast((atMs) => atMs <= postedAtMs + withinMs + 200);
      const pictureAgeMs = ageMsOf(shown.findLast(({ atMs }) => atMs <= heardAtMs));
      await viewer.close();
      rows.push({
        joinMs,
        decodedMs: decodedAtMs - postedAtMs,
        shownMs: shown[0].atMs - postedAtMs,
        liveMs: shown.find((picture) => ageMsOf(picture) < LIVE_MS)?.atMs - postedAtMs,
        heardMs: heardAtMs - postedAtMs,
        soundLagMs: Math.round(((heardAtMs - publisher.startedAtMs - BEEP_AT_MS) % 1_000) - pictureAgeMs),
        freezeMs: longestFreezeMs(shown),
        plis: video.pliCount,
      });
    }
    console.table(rows.toSorted((a, b) => a.joinMs - b.joinMs));
    const misses = rows.filter(
      ({ shownMs, liveMs, soundLagMs }) => !(shownMs <= 500 && liveMs <= withinMs && Math.abs(soundLagMs) <= syncMs),
    );
    expect(misses).toEqual([]);
  },
);
