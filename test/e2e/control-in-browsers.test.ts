// What an operator's actions look like to a real decoder.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectPictures, expectTone, launchChromium, launchFirefox, openClient } from '../clients/browser.ts';
import { publishLikeObs } from '../clients/obs-like.ts';
import { annexBFrames, opusPackets } from '../harness/clips.ts';
import { inProofOnly } from '../harness/every-case.ts';
import { publishProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

/** The first picture of a second publisher shows this number, and a first publisher does not get so far. */
const SECOND = 600;
let server;
let chromium;
beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

async function expectPicturesOf(viewer, isSecond) {
  await expect.poll(async () => (await viewer.numbers()).at(-1) >= SECOND).toBe(isSecond);
  await expectPictures(viewer, 8);
}

describe('with an encoder that ignores keyframe requests', () => {
  let clip;
  let opus;
  beforeAll(() => {
    clip = annexBFrames('H264', { seconds: 34 });
    opus = opusPackets();
  });

  async function publish(stream, frames) {
    const publisher = await publishLikeObs(stream.whip, { frames, opus });
    onTestFinished(publisher.close);
    return publisher;
  }

  test('no frame is lost while other apps, and its own, are changed', async () => {
    const stream = await server.streamIn({});
    const publisher = await publish(stream, (n) => clip[n % clip.length]);
    const viewer = await (await openClient(chromium, server)).watch(stream.whep);
    await expectPictures(viewer);
    const before = (await viewer.stats()).video;
    const firstSent = publisher.sent.video;

    const { client } = server;
    for (let round = 0; publisher.sent.video < firstSent + 90; round++) {
      const other = await server.streamIn({ maxViewers: round });
      const name = other.path.split('/')[0];
      await publishProbe(other);
      await server.setApp(name, { publish: { deny: ['127.0.0.1'] } });
      await client.deleteApp({ name, ifMatch: '*' });
      await client.revokeToken(await server.issue('play', '*'));
      await server.setApp(stream.path.split('/')[0], { maxViewers: 10 + round });
    }
    publisher.freeze();
    // Every picture up to the last was decoded: the numbers count frames from the publisher's first.
    await expect.poll(async () => (await viewer.numbers()).at(-1)).toBe(publisher.sent.video - 1);
    const { video } = await viewer.stats();
    const session = (await server.sessions(stream.path)).find(({ action }) => action === 'play');
    expect(video.framesDecoded - before.framesDecoded).toBeGreaterThanOrEqual(90);
    expect(video.framesReceived - video.framesDecoded).toBeLessThanOrEqual(
      before.framesReceived - before.framesDecoded,
    );
    expect([video.packetsLost, video.pliCount - before.pliCount, session.statistics.packetsLost]).toEqual([0, 0, 0]);
  });

  test('a standby is seen at once, though its next keyframe never comes', async () => {
    const stream = await server.streamIn({ secondPublisher: 'stand-by', failoverMs: 1500 });
    const main = await publish(stream, (n) => clip[n % SECOND]);
    const viewer = await (await openClient(chromium, server)).watch(stream.whep);
    await expectPicturesOf(viewer, false);
    // One group of pictures, of which the last few are held back until the standby is on air.
    let heldAt = 20;
    let next = 0;
    const standby = await publish(stream, () => (next < heldAt ? clip[SECOND + next++] : []));
    await expect.poll(() => standby.sent.video).toBeGreaterThan(heldAt);

    main.freeze();
    // Of frames that come all at once, a browser may not show the last. Those that follow need it decoded, though.
    await expect.poll(async () => (await viewer.numbers()).at(-1)).toBeGreaterThanOrEqual(SECOND);
    heldAt = 30;
    await expect.poll(async () => (await viewer.numbers()).at(-1)).toBe(SECOND + heldAt - 1);
    await expectTone(viewer);
  });
});

async function redirectBackAndForth(watching, video) {
  const [first, second] = await Promise.all([server.newStream(), server.newStream()]);
  const publishing = await openClient(chromium, server);
  await publishing.publish(first.whip, { video });
  await publishing.publish(second.whip, { video, firstNumber: SECOND });
  const viewer = await (watching ?? publishing).watch(first.whep);
  await expectPicturesOf(viewer, false);
  const { id } = (await server.sessions(first.path)).find(({ action }) => action === 'play');
  // Each stream numbers its pictures from a random start, so one of these is a step back.
  for (const stream of [second, first]) {
    await server.client.redirectSession({ id, body: { path: stream.path } });
    await expectPicturesOf(viewer, stream === second);
  }
  return viewer;
}

test.each(['VP8', 'VP9', ...inProofOnly('H264')])('Chromium follows a redirect of %s there and back', async (video) => {
  await expectTone(await redirectBackAndForth(undefined, video));
});

test.each(inProofOnly('VP8'))('Firefox follows a redirect of %s there and back', async (video) => {
  const firefox = await launchFirefox();
  onTestFinished(() => firefox.close());
  await redirectBackAndForth(await openClient(firefox, server), video);
});

test('a viewer that waited sees a publisher, then the one that takes over in another codec', async () => {
  const stream = await server.streamIn({ waitForPublisher: true, secondPublisher: 'take-over' });
  const client = await openClient(chromium, server);
  const viewer = await client.watch(stream.whep);
  await client.publish(stream.whip, { video: 'H264' });
  await expectPictures(viewer, 8);
  await client.publish(stream.whip, { video: 'VP8', firstNumber: SECOND });
  await expectPicturesOf(viewer, true);
  await expectTone(viewer);
});

test('a browser is told the bitrate limit, and when it is lifted', async () => {
  const stream = await server.streamIn({ maxBitrateKbps: 150 });
  const publisher = await (await openClient(chromium, server)).publish(stream.whip);
  const allowed = async () => (await publisher.stats()).pair?.availableOutgoingBitrate;
  await expect.poll(allowed).toBeLessThanOrEqual(150_000);
  await server.setApp(stream.path.split('/')[0], {});
  await expect.poll(allowed).toBeGreaterThan(150_000);
});
