// One Chromium viewer's link is cut from 3 Mbit/s to 500 kbit/s and restored, while another viewer has no limit.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../clients/browser.ts';
import { expectWidth, longestFreezeMs, openLayersClient } from '../../clients/layers-browser.ts';
import { startServer } from '../../harness/server.ts';
import { startShapedLink } from './shaped-link.ts';
import { clipOf, publishEncoded } from './sources.ts';

const CUT_MS = 20_000;

let server;
let chromium;
beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

const likeObs = (stream) =>
  publishEncoded(stream, {
    layers: [clipOf('960x540', 2_000, 2), clipOf('640x360', 700, 2), clipOf('320x180', 200, 2)],
  });

/** Returns what the viewer behind the link showed, and what the other did. */
async function cutAndRestore(stream, { watching = {}, queueMs, topWidth = 960 } = {}) {
  const link = await startShapedLink(server.webrtcPort, 3_000, { queueMs });
  const client = await openLayersClient(chromium, server);
  const [viewer, other] = [
    await client.watch(stream.whep, { viaPort: link.port, ...watching }),
    await client.watch(stream.whep),
  ];
  for (const each of [viewer, other]) await expectWidth(each, topWidth, 60);

  const cutAtMs = Date.now();
  link.shape(500);
  await sleep(CUT_MS);
  const during = await server.client.getSession({ id: viewer.id });
  const restoredAtMs = Date.now();
  link.shape(3_000);
  const since = async (each) => (await each.log()).shown.filter(({ atMs }) => atMs > cutAtMs - 200);
  const isUp = ({ atMs, width }) => atMs > restoredAtMs && width === topWidth;
  await expect.poll(async () => (await since(viewer)).some(isUp), { timeout: 60_000, interval: 500 }).toBe(true);
  await sleep(3_000);

  const [shown, otherShown, { audio }] = [await since(viewer), await since(other), await viewer.stats()];
  const changes = shown.filter(({ width }, place) => width !== shown[place - 1]?.width);
  const result = {
    downMs: changes[1].atMs - cutAtMs,
    upMs: shown.find(isUp).atMs - restoredAtMs,
    freezeMs: longestFreezeMs(shown),
    widths: changes.map(({ width }) => width).join(' '),
    changesWhileCut: changes.filter(({ atMs }) => atMs > cutAtMs && atMs < restoredAtMs).length,
    measuredKbps: Math.round(during.linkBitrate / 1000),
    audioPacketsLost: audio.packetsLost,
    otherFreezeMs: longestFreezeMs(otherShown),
    otherWidths: [...new Set(otherShown.map(({ width }) => width))].join(' '),
  };
  console.log(JSON.stringify(result));
  return result;
}

function expectTargets(result, { downMs = 3_000, upMs = 15_000, freezeMs = 1_000, changes = 1 } = {}) {
  expect.soft(result.downMs).toBeLessThanOrEqual(downMs);
  expect.soft(result.upMs).toBeLessThanOrEqual(upMs);
  expect.soft(result.freezeMs).toBeLessThanOrEqual(freezeMs);
  expect.soft(result.changesWhileCut).toBeLessThanOrEqual(changes);
  expect.soft(result.otherFreezeMs).toBeLessThanOrEqual(500);
  expect.soft(result.otherWidths).toBe(result.widths.split(' ')[0]);
}

test.each([50, 200, 1_000])("OBS's simulcast, through a queue of %i ms", async (queueMs) => {
  const stream = await server.newStream();
  await likeObs(stream);
  expectTargets(await cutAndRestore(stream, { queueMs }));
});

test("Chromium's simulcast", async () => {
  const stream = await server.newStream();
  await (await openLayersClient(chromium, server)).publish(stream.whip);
  expectTargets(await cutAndRestore(stream));
});

test('one encoding and a rendition, whose transcoder has to start', async () => {
  const stream = await server.streamIn({ renditions: { small: { video: { height: 180, bitrateKbps: 200 } } } });
  await publishEncoded(stream, { frames: clipOf('960x540', 2_000, 2) });
  expectTargets(await cutAndRestore(stream));
});

test('a viewer without transport-cc, by its REMB and its reports of loss', async () => {
  const stream = await server.newStream();
  await likeObs(stream);
  const result = await cutAndRestore(stream, { watching: { without: 'transport-cc|transport-wide-cc' } });
  expectTargets(result, { downMs: 5_000, upMs: 45_000, freezeMs: 4_000, changes: 4 });
});
