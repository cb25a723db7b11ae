import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectPictures, expectTone, launchChromium, openClient } from '../clients/browser.ts';
import { publishLikeObs } from '../clients/obs-like.ts';
import { annexBFrames, ffmpeg, numberedPictures, opusPackets, TONE } from '../harness/clips.ts';
import { inProofOnly } from '../harness/every-case.ts';
import { startLossyLink } from '../harness/lossy-link.ts';
import { run, temporaryDirectory } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

const directory = temporaryDirectory();
let server;
let chromium;

beforeAll(async () => {
  [server, chromium] = await Promise.all([startServer(), launchChromium()]);
});
afterAll(async () => {
  await Promise.all([server?.stop(), chromium?.close()]);
  directory.remove();
});

const watch = async (stream) => (await openClient(chromium, server)).watch(stream.whep);

describe("FFmpeg 8's WHIP muxer", () => {
  const clip = (name) => join(directory.path, `${name}.mkv`);

  beforeAll(() => {
    ffmpeg([
      numberedPictures(),
      TONE,
      '-t 30 -c:v libx264 -preset veryfast -bf 0 -g 30 -c:a libopus -ac 2',
      [clip('both')],
    ]);
    ffmpeg([['-i', clip('both')], '-an -c copy', [clip('video')]]);
    ffmpeg([['-i', clip('both')], '-vn -c copy', [clip('audio')]]);
  });

  async function publish(stream, name) {
    const publisher = run(process.execPath, ['test/clients/ffmpeg-8-publisher.ts', clip(name), stream.whip]);
    onTestFinished(() => publisher.stop('SIGKILL'));
    await publisher.printed(/publishing/);
    return publisher;
  }

  test('is seen and heard in Chromium, and frees the name when it ends', async () => {
    const stream = await server.newStream();
    const publisher = await publish(stream, 'both');
    const viewer = await watch(stream);
    await expectPictures(viewer);
    await expectTone(viewer);
    const { tracks } = await server.api(`/streams/${stream.path}`);
    expect(tracks.find(({ kind }) => kind === 'video')).toMatchObject({ codec: 'H264', width: 320, height: 180 });

    expect(await publisher.stop()).toBe(0);
    await expect.poll(async () => (await server.api(`/streams/${stream.path}`)).status).toBe(404);
    await publish(stream, 'both');
    await expectPictures(viewer);
  });

  // The matrix has its sound alone in the suite.
  test.each([['video', expectPictures], ...inProofOnly(['audio', expectTone])])(
    'publishes %s alone',
    async (kind, expectMedia) => {
      const stream = await server.newStream();
      await publish(stream, kind);
      await expectMedia(await watch(stream));
    },
  );
});

describe("libdatachannel with OBS's habits", () => {
  let clip;
  let opus;
  beforeAll(() => {
    clip = annexBFrames('H264', { seconds: 10, options: '-profile:v high' });
    opus = opusPackets();
  });

  async function publish(stream, options) {
    const publisher = await publishLikeObs(stream.whip, { frames: (n) => clip[n % clip.length], opus, ...options });
    onTestFinished(publisher.close);
    return publisher;
  }

  test('is seen and heard in Chromium, under the profile that its SPS names', async () => {
    const stream = await server.newStream();
    const publisher = await publish(stream);
    const viewer = await watch(stream);
    await expectPictures(viewer);
    await expectTone(viewer);
    const { tracks } = await server.api(`/streams/${stream.path}`);
    expect(tracks[1]).toMatchObject({ codec: 'H264', profile: expect.stringMatching(/^64/), width: 320, height: 180 });
    expect(await publisher.close()).toBe(200);
  });

  test('a late viewer decodes, though parameter sets were sent only once', async () => {
    const stream = await server.newStream();
    const isParameterSet = (unit) => [7, 8].includes(unit[0] & 0x1f);
    const frames = (n) => clip[n % clip.length].filter((unit) => n < 60 || !isParameterSet(unit));
    const publisher = await publish(stream, { frames });
    await expect.poll(() => publisher.sent.video).toBeGreaterThan(60);
    await expectPictures(await watch(stream));
  });

  test('losses are repaired by NACK without RTX', async () => {
    const link = await startLossyLink(server.webrtcPort, { loss: 0.05, delayMs: 5 });
    onTestFinished(link.close);
    const stream = await server.newStream();
    await publish(stream, { viaPort: link.port });
    await expectPictures(await watch(stream), 60);
    const publishing = async () => (await server.sessions(stream.path)).find(({ action }) => action === 'publish');
    await expect.poll(async () => (await publishing()).statistics.packetsRecovered).toBeGreaterThan(5);
  });
});
