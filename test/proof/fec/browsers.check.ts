// FEC with real browsers on a lossy link. A case runs with and without it, and prints what the viewer's browser counted.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { MAX_FEC_DATAGRAM_BYTES } from '../../../relay-node/interceptors/fec-sender.ts';
import { isRtcp } from '../../../relay-node/protocols/rtcp/packet.ts';
import { expectPictures, launchChromium, launchFirefox, openClient } from '../../clients/browser.ts';
import { startLossyLink } from '../../harness/lossy-link.ts';
import { startServer } from '../../harness/server.ts';

const COUNT_MS = 15_000;
const SHOWN = `decoded freezeCount totalFreezesDuration bytesReceived packetsLost parityPackets packetsRebuilt
  packetsNacked fecPacketsReceived concealedSamples`.split(/\s+/);

let server;
const browsers = {};

beforeAll(async () => {
  server = await startServer(['--interceptor', `${import.meta.dirname}/no-resending.ts`]);
  browsers.Chromium = launchChromium();
});
afterAll(() => Promise.all([server?.stop(), ...Object.values(browsers).map(async (one) => (await one).close())]));

async function clientIn(name) {
  browsers[name] ??= launchFirefox();
  return openClient(await browsers[name], server);
}

/** Makes a link lose one RTP packet in `period`, so that chance has no part in what can be rebuilt. */
function oneIn(period) {
  let count = 0;
  return (datagram) => datagram[0] >> 6 === 2 && !isRtcp(datagram) && ++count % period === 0;
}

/**
 * `lossy` is the side whose link loses packets: by `period`, or with `loss` at random and both ways. A stream with the
 * `name` "deaf" gets nothing from NACK. Reports of loss have `settleMs` to take effect before the count.
 */
async function measure(app, options) {
  const { lossy, name = 'cam', period, loss = 0, delayMs = 25, settleMs = 8_000 } = options;
  const { from = 'Chromium', to = 'Chromium', video = null, audio = null, withoutNack } = options;
  const stream = await server.newStream(`${await server.newApp(app)}/${name}`);
  let drops;
  const link = await startLossyLink(server.webrtcPort, { delayMs, drops: (datagram) => drops?.(datagram) });
  onTestFinished(link.close);
  const route = (side) => (side === lossy ? { viaPort: link.port } : {});
  const sending = { video, audio, withoutNack, speaks: true, ...route('publish') };
  const publisher = await (await clientIn(from)).publish(stream.whip, sending);
  const viewer = await (await clientIn(to)).watch(stream.whep, route('play'));
  if (video) await expectPictures(viewer);
  link.loss = loss;
  drops = period && oneIn(period);

  const kind = video ? 'video' : 'audio';
  async function count() {
    const [sent, seen, sessions] = await Promise.all([publisher.stats(), viewer.stats(), server.sessions(stream.path)]);
    const { packetsRebuilt, parityPackets, packetsNacked } = sessions.find(({ action }) => action === lossy).statistics;
    return { ...seen[kind], framesSent: sent[kind].framesSent, packetsRebuilt, parityPackets, packetsNacked };
  }
  await sleep(settleMs);
  const before = await count();
  await sleep(COUNT_MS);
  const after = await count();
  await Promise.all([viewer.close(), publisher.close()]);
  const counted = Object.fromEntries(Object.keys(after).map((key) => [key, after[key] - before[key]]));
  return { ...counted, decoded: counted.framesDecoded / counted.framesSent, largestDown: link.largestDown };
}

function show(...runs) {
  const keys = SHOWN.filter((key) => runs.some((run) => run[key]));
  console.log(keys.map((key) => `${key} ${runs.map((run) => +run[key]?.toFixed(2)).join(' → ')}`).join('; '));
}

async function compare(setting, options) {
  const [off, on] = await Promise.all([false, true].map((value) => measure({ [setting]: value }, options)));
  show(off, on);
  return { off, on };
}

const FEC_ALONE = { name: 'deaf', period: 23 };
const FAR_AWAY = { loss: 0.05, delayMs: 150 };

describe('to a viewer', () => {
  test.each([
    ['VP8', 'Chromium'],
    ['H264', 'Chromium'],
    ['VP8', 'Firefox'],
  ])('%s in %s is repaired by FEC alone', async (video, to) => {
    const { off, on } = await compare('fecToViewers', { ...FEC_ALONE, lossy: 'play', video, to });
    expect(off.decoded).toBeLessThan(0.5);
    expect(on.decoded).toBeGreaterThan(0.9);
    expect(on.packetsLost).toBeGreaterThan(10);
    expect(on.largestDown).toBeLessThanOrEqual(MAX_FEC_DATAGRAM_BYTES);
  });

  test.each(['VP8', 'H264'])('%s from far away freezes less than with NACK alone', async (video) => {
    const { off, on } = await compare('fecToViewers', { ...FAR_AWAY, lossy: 'play', video });
    expect(on.retransmittedPacketsReceived).toBeGreaterThan(0);
    expect(on.parityPackets).toBeGreaterThan(100);
    expect(on.totalFreezesDuration).toBeLessThan(0.7 * off.totalFreezesDuration);
  });
});

describe('from a publisher', () => {
  test.each([
    ['VP8', 'Chromium', false],
    ['H264', 'Chromium', true],
    ['VP8', 'Firefox', false],
  ])('%s from %s is repaired by FEC alone', async (video, from, withoutNack) => {
    const options = { ...FEC_ALONE, lossy: 'publish', video, from, withoutNack };
    const { off, on } = await compare('fecFromPublishers', options);
    expect(off.parityPackets).toBe(0);
    expect(on.packetsRebuilt).toBeGreaterThan(10);
    expect(on.decoded).toBeGreaterThan(2 * off.decoded);
  });

  test('VP8 from far away freezes less than with NACK alone', async () => {
    const { off, on } = await compare('fecFromPublishers', { ...FAR_AWAY, lossy: 'publish', video: 'VP8' });
    expect(on.packetsRebuilt).toBeGreaterThan(10);
    expect(on.totalFreezesDuration).toBeLessThan(off.totalFreezesDuration);
  });

  test('Chromium sends no parity with H.264 while it has NACK, nor with VP8 on a link that loses nothing', async () => {
    const cases = [{ video: 'H264', loss: 0.05 }, { video: 'VP8' }];
    const [h264, vp8] = await Promise.all(cases.map((options) => measure({}, { lossy: 'publish', ...options })));
    expect(h264.packetsNacked).toBeGreaterThan(10);
    expect([h264.parityPackets, vp8.parityPackets, vp8.decoded > 0.9]).toEqual([0, 0, true]);
  });
});

describe('Opus', () => {
  // The encoder averages what it hears over about 10 s.
  const sound = { audio: 'opus', period: 8, settleMs: 25_000 };

  test("a publisher's own loss turns in-band FEC on", async () => {
    const runs = await Promise.all([20, 8].map((period) => measure({}, { ...sound, period, lossy: 'publish' })));
    show(...runs);
    for (const { fecPacketsReceived } of runs) expect(fecPacketsReceived).toBeGreaterThan(100);
  });

  test("a viewer's loss does so only if the app passes it on", async () => {
    const { off, on } = await compare('fecToViewers', { ...sound, lossy: 'play' });
    expect(off.fecPacketsReceived).toBe(0);
    expect(on.fecPacketsReceived).toBeGreaterThan(100);
    expect(on.concealedSamples).toBeLessThan(off.concealedSamples);
  });
});
