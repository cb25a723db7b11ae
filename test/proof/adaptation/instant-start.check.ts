// Chromium joins a stream whose publisher ignores PLI and sends a keyframe every 8 s, at points spread over those 8 s.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { openLayersClient } from '../../clients/layers-browser.ts';
import { FRAME_RATE } from '../../harness/clips.ts';
import { startServer } from '../../harness/server.ts';
import { clipOf, FRAMES, publishEncoded } from './sources.ts';

const GOP_MS = 8_000;
/** In this order, one follows another without a long wait. */
const JOINS_MS = [300, 4_300, 1_300, 5_300, 2_300, 6_300, 3_300, 7_300];
/** A picture is live if it is no older than this. */
const LIVE_MS = 300;
const [size = '1280x720', kbps = 2_500] = process.env.PROOF_VIDEO?.split('@') ?? [];

let server;
let chromium;
beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

test('the first picture comes within 500 ms, and is live and in sync within 2 s', async () => {
  const stream = await server.newStream();
  const publisher = await publishEncoded(stream, { frames: clipOf(size, kbps, GOP_MS / 1000) });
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
    const viewer = await client.watch(stream.whep);
    await sleep((await viewer.log()).postedAtMs + 2_000 - Date.now());
    const { video, audio } = await viewer.stats();
    await sleep(1_000);
    const { postedAtMs, decodedAtMs, shown } = await viewer.log();
    await viewer.close();
    rows.push({
      joinMs,
      decodedMs: decodedAtMs - postedAtMs,
      shownMs: shown[0].atMs - postedAtMs,
      liveMs: shown.find((picture) => ageMsOf(picture) < LIVE_MS)?.atMs - postedAtMs,
      ageAt2sMs: Math.round(ageMsOf(shown.findLast(({ atMs }) => atMs <= postedAtMs + 2_000))),
      skewAt2sMs: video.estimatedPlayoutTimestamp - audio.estimatedPlayoutTimestamp,
      plis: video.pliCount,
    });
  }
  console.table(rows.toSorted((a, b) => a.joinMs - b.joinMs));
  const misses = rows.filter(
    ({ shownMs, liveMs, skewAt2sMs }) => !(shownMs <= 500 && liveMs <= 2_000 && Math.abs(skewAt2sMs) <= 100),
  );
  expect(misses).toEqual([]);
});
