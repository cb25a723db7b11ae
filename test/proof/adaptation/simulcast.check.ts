// Each browser's simulcast in each codec, under loss, played layer by layer.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchChromium, launchFirefox } from '../../clients/browser.ts';
import { expectWidth, openLayersClient } from '../../clients/layers-browser.ts';
import { startLossyLink } from '../../harness/lossy-link.ts';
import { startServer } from '../../harness/server.ts';

const WIDTHS = [960, 480, 240];
const browsers = {};
let server;
beforeAll(async () => {
  [server, browsers.Chromium, browsers.Firefox] = await Promise.all([startServer(), launchChromium(), launchFirefox()]);
});
afterAll(() => Promise.all([server?.stop(), ...Object.values(browsers).map((browser) => browser.close())]));

test.each([
  ['Chromium', 'VP8', 'rid', 'Firefox'],
  ['Chromium', 'H264', 'rid', 'Chromium'],
  ['Chromium', 'VP9', 'rid', 'Chromium'],
  ['Chromium', 'AV1', 'rid', 'Chromium'],
  ['Chromium', 'VP8', 'SSRC group', 'Chromium'],
  ['Firefox', 'VP8', 'rid', 'Chromium'],
])('%s sends %s by %s, and %s changes between the layers', async (sender, codec, form, receiver) => {
  const stream = await server.newStream();
  const link = await startLossyLink(server.webrtcPort, { delayMs: 5 });
  onTestFinished(link.close);
  // Without a mode, Chromium sends these two as one stream of spatial layers.
  const scalabilityMode = ['VP9', 'AV1'].includes(codec) ? 'L1T3' : undefined;
  const publishing = { codec, scalabilityMode, bySsrc: form !== 'rid', viaPort: link.port };
  const publisher = await (await openLayersClient(browsers[sender], server)).publish(stream.whip, publishing);
  const layers = async () => (await server.api(`/streams/${stream.path}`)).layers;
  await expect
    .poll(async () => (await layers()).map(({ active, width }) => active && width), { timeout: 90_000, interval: 500 })
    .toEqual(WIDTHS);

  link.loss = 0.015;
  const viewer = await (await openLayersClient(browsers[receiver], server)).watch(stream.whep);
  await expectWidth(viewer, WIDTHS[0]);
  for (const { id, width } of [...(await layers()).toReversed(), ...(await layers())]) {
    await choose(viewer, { encodingId: id });
    await expectWidth(viewer, width, 20);
  }
  const repaired = async () =>
    Object.values(await publisher.stats()).filter(({ kind, nackCount }) => kind === 'video' && nackCount > 0).length;
  await expect.poll(repaired).toBe(3);
  link.loss = 0;
  // Chromium's H.264 has no pictures that can be left out.
  if (codec !== 'H264') await expectFewerFrames(viewer, (await layers())[1]);
  const statistics = async () => (await server.client.getSession({ id: publisher.id })).statistics;
  console.log(
    JSON.stringify({
      layers: await layers(),
      ...(await statistics()),
      viewerPlis: (await viewer.stats()).video.pliCount,
    }),
  );
  expect((await statistics()).packetsRecovered).toBeGreaterThan(2);
  expect((await viewer.stats()).video.packetsLost).toBe(0);
});

async function expectFewerFrames(viewer, { id, width, temporalLayers }) {
  const framesOver4s = async (choice) => {
    await choose(viewer, { encodingId: id, ...choice });
    await expectWidth(viewer, width, 12);
    const before = (await viewer.stats()).video;
    await sleep(4_000);
    const after = (await viewer.stats()).video;
    expect(after.pliCount).toBe(before.pliCount);
    return after.framesDecoded - before.framesDecoded;
  };
  const [all, fewest] = [await framesOver4s({}), await framesOver4s({ maxTemporalLayerId: 0 })];
  console.log(`${all} frames, and ${fewest} in the lowest of ${temporalLayers} temporal layers`);
  expect((fewest * 2 ** (temporalLayers - 1)) / all).toBeCloseTo(1, 0);
}

async function choose({ location }, choice) {
  const init = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(choice) };
  expect((await fetch(`${location}/layer`, init)).ok).toBe(true);
}
