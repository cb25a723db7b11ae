import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectPictures, expectTone, launchChromium, launchFirefox, openClient } from '../clients/browser.ts';
import { openOven, socketUrl } from '../clients/oven.ts';
import { inProofOnly } from '../harness/every-case.ts';
import { startLossyLink } from '../harness/lossy-link.ts';
import { startServer } from '../harness/server.ts';

let server;
let chromium;

beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(() => Promise.all([server?.stop(), chromium?.close()]));

async function lossyLink(options) {
  const link = await startLossyLink(server.webrtcPort, options);
  onTestFinished(link.close);
  return link;
}

/** A publisher and a viewer of a new stream, both in Chromium. */
async function connect(publishing = {}, watching = {}) {
  const stream = await server.newStream();
  const client = await openClient(chromium, server);
  const publisher = await client.publish(stream.whip, publishing);
  return { stream, client, publisher, viewer: await client.watch(stream.whep, watching) };
}

describe('Chromium to Chromium', () => {
  test.each([
    ['H264', 'opus'],
    ['VP8', 'PCMU'],
    ['VP9', 'PCMA'],
    ['AV1', 'G722'],
  ])('%s and %s are decoded, and the API describes the tracks', async (video, audio) => {
    const { stream, viewer } = await connect({ video, audio });
    await expectPictures(viewer);
    await expectTone(viewer);
    expect(await viewer.stats()).toMatchObject({ video: { codec: video }, audio: { codec: audio } });

    const described = await server.api(`/streams/${stream.path}`);
    expect(described).toMatchObject({ state: 'live', viewers: 1 });
    expect(described.tracks.toSorted((a, b) => b.kind.localeCompare(a.kind))).toMatchObject([
      { kind: 'video', codec: video, width: 320, height: 180 },
      { kind: 'audio', codec: audio },
    ]);
    for (const { bitrate } of described.tracks) expect(bitrate).toBeGreaterThan(5_000);
  });

  test('an audio-only stream is heard', async () => {
    const { viewer } = await connect({ video: null });
    await expectTone(viewer);
  });

  test('a video-only stream is seen, by a player that also offers a data channel', async () => {
    const { viewer } = await connect({ audio: null }, { dataChannel: true });
    await expectPictures(viewer);
  });

  test('reports flow both ways, and congestion feedback lets the publisher raise its estimate', async () => {
    const { stream, publisher, viewer } = await connect();
    await expect.poll(async () => (await publisher.stats()).pair.availableOutgoingBitrate).toBeGreaterThan(700_000);
    await expect.poll(async () => (await publisher.stats()).video.remote?.roundTripTimeMeasurements).toBeGreaterThan(0);
    for (const kind of ['audio', 'video']) {
      await expect.poll(async () => (await viewer.stats())[kind].remote?.reportsSent).toBeGreaterThan(1);
    }
    const viewing = async () => (await server.sessions(stream.path)).find(({ action }) => action === 'play');
    await expect.poll(async () => (await viewing()).statistics.roundTripMs).not.toBeNull();
    expect(await viewing()).toMatchObject({ state: 'connected', srtpProfile: 'AEAD_AES_128_GCM' });
  });

  test('at 5% loss each way on both links, at least 95% of frames decode', async () => {
    const links = await Promise.all([1, 2].map((seed) => lossyLink({ loss: 0.05, delayMs: 10, seed })));
    const { stream, publisher, viewer } = await connect(
      { video: 'H264', viaPort: links[0].port },
      { viaPort: links[1].port },
    );
    await expectPictures(viewer);
    const count = async () => {
      const [sending, watching] = await Promise.all([publisher.stats(), viewer.stats()]);
      return { sent: sending.video.framesSent, decoded: watching.video.framesDecoded };
    };
    const before = await count();
    await expect
      .poll(async () => (await count()).sent - before.sent, { timeout: 60_000, interval: 500 })
      .toBeGreaterThan(450);
    const after = await count();

    expect((after.decoded - before.decoded) / (after.sent - before.sent)).toBeGreaterThanOrEqual(0.95);
    for (const { lost } of links) expect(lost.up + lost.down).toBeGreaterThan(30);
    const totals = Object.fromEntries(
      (await server.sessions(stream.path)).map((entry) => [entry.action, entry.statistics]),
    );
    expect(totals.publish.packetsRecovered).toBeGreaterThan(10);
    expect(totals.play.packetsRetransmitted).toBeGreaterThan(10);
    expect((await viewer.stats()).video.retransmittedPacketsReceived).toBeGreaterThan(10);
  });

  test('a viewer carries on through new publishers, also with other codecs', async () => {
    const { stream, client, viewer, publisher: first } = await connect();
    await expectPictures(viewer);
    let publisher = first;
    for (const [turn, [video, audio]] of [
      ['VP8', 'opus'],
      ['VP9', 'opus'],
      ['VP9', 'PCMU'],
      ['H264', 'opus'],
    ].entries()) {
      await publisher.close();
      await expect.poll(viewer.pitch).toBe(0);
      const firstNumber = turn % 2 === 0 ? 600 : 0;
      publisher = await client.publish(stream.whip, { video, audio, firstNumber });
      await expect.poll(async () => (await viewer.numbers()).at(-1) >= 600).toBe(firstNumber === 600);
      await expectPictures(viewer);
      await expectTone(viewer);
      expect(await viewer.stats()).toMatchObject({ video: { codec: video }, audio: { codec: audio } });
    }
    expect(server.endings(stream.path).filter((ending) => ending.startsWith('play'))).toEqual([]);
  });

  test('both sides survive an ICE restart', async () => {
    const { stream, publisher, viewer } = await connect();
    const addresses = async () => (await server.sessions(stream.path)).map(({ remoteAddress }) => remoteAddress);
    const before = await addresses();
    expect([await publisher.restartIce(), await viewer.restartIce()]).toEqual([200, 200]);
    await expect.poll(async () => (await addresses()).filter((address) => !before.includes(address))).toHaveLength(2);
    await expectPictures(viewer);
  });

  test('both sides survive a change of address', async () => {
    const link = await lossyLink();
    const { viewer } = await connect({ viaPort: link.port }, { viaPort: link.port });
    await expectPictures(viewer);
    link.rebind();
    await expectPictures(viewer, 40);
  });
});

describe('Chromium and Firefox', () => {
  let firefox;
  beforeAll(async () => {
    firefox = await launchFirefox();
  });
  afterAll(() => firefox?.close());

  test.each([
    ['Chromium', 'Firefox', 'VP8'],
    ['Firefox', 'Chromium', 'VP9'],
    ...inProofOnly(['Chromium', 'Firefox', 'AV1'], ['Firefox', 'Chromium', 'VP8']),
  ])('%s to %s in %s', async (from, to, video) => {
    const stream = await server.newStream();
    const clients = { Chromium: await openClient(chromium, server), Firefox: await openClient(firefox, server) };
    await clients[from].publish(stream.whip, { video });
    const viewer = await clients[to].watch(stream.whep);
    await expectPictures(viewer);
    // Without a sound card Firefox cannot analyse sound, but it measures the energy of what it decodes.
    if (to === 'Firefox')
      await expect.poll(async () => (await viewer.stats()).audio.totalAudioEnergy).toBeGreaterThan(0.01);
    else await expectTone(viewer);
  });
});

test("OvenLiveKit publishes to OvenPlayer, on OvenMediaEngine's WebSocket", async () => {
  const stream = await server.streamIn({ waitForPublisher: true });
  const oven = await openOven(chromium, server);
  const player = await oven.play(socketUrl(stream.whep));
  await oven.publish(socketUrl(stream.whip));
  await expectPictures(player, 5);
  await expect.poll(player.qualities).toMatchObject([{ label: 'source', height: 180 }]);
});
