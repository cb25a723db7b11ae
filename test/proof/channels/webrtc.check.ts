// Channels between WHIP and WHEP, decoded by Chromium.
import { expect, onTestFinished, test } from 'vitest';
import { expectPictures, expectTone, launchChromium, openClient } from '../../clients/browser.ts';
import { publishLikeObs } from '../../clients/obs-like.ts';
import { annexBFrames, opusPackets } from '../../harness/clips.ts';
import { startFleet } from '../../harness/fleet.ts';
import { channelAt, track } from './sources.ts';

const layers = ['640x360', '320x180'].map((size) => {
  const clip = annexBFrames('H264', { seconds: 30, size, options: '-g 30 -b:v 300k' });
  return (number) => clip[number % clip.length];
});

test("a viewer has another source's layer while the first source is away, and its sound goes on", async () => {
  const [fleet, chromium] = await Promise.all([startFleet({ a: '' }), launchChromium()]);
  onTestFinished(() => chromium.close());
  const [main, spare, show] = await Promise.all([fleet.newStream(), fleet.newStream(), fleet.newStream()]);
  const publish = async (stream, options) => {
    const publisher = await publishLikeObs(stream.whip, options);
    onTestFinished(() => publisher.close().catch(() => {}));
    return publisher;
  };
  const first = await publish(main, { frames: layers[0], opus: opusPackets(1) });
  await publish(spare, { layers, opus: opusPackets(1) });
  await fleet.add('b');
  const channel = channelAt(fleet, show.path);
  const tracks = [
    track('high', main.path, 'video'),
    track('low', spare.path, 'video', { variant: '1' }),
    track('sound', spare.path, 'audio'),
  ];
  await channel.put({ relay: 'b', tracks, playlists: { phone: { renditions: [{ name: 'Phone', video: 'low' }] } } });
  await expect.poll(channel.states).toBe('live live live live');

  const client = await openClient(chromium, fleet);
  const phone = await client.watch(`${show.whep}&playlist=phone`);
  await expect.poll(async () => (await phone.stats()).video?.frameWidth).toBe(320);
  const viewer = await client.watch(show.whep);
  const expectWidth = async (width) => {
    await expect.poll(async () => (await viewer.stats()).video?.frameWidth).toBe(width);
    await expectPictures(viewer);
    await expectTone(viewer);
  };
  await expectWidth(640);
  await first.close();
  await expectWidth(320);
  await publish(main, { frames: layers[0], opus: opusPackets(1) });
  await expectWidth(640);
  expect((await fleet.api(`/streams/${show.path}`)).conversions).toEqual([]);
  expect(await fleet.reasons({ path: show.path })).toEqual([]);
});

test('a viewer that joins has the channel ask a browser for a keyframe', async () => {
  const [fleet, chromium] = await Promise.all([startFleet({ a: '' }), launchChromium()]);
  onTestFinished(() => chromium.close());
  const [camera, show] = await Promise.all([fleet.newStream(), fleet.newStream()]);
  const client = await openClient(chromium, fleet);
  const publisher = await client.publish(camera.whip, { video: 'VP8' });
  const hasSent = (frames) =>
    expect.poll(async () => (await publisher.stats()).video?.framesEncoded).toBeGreaterThan(frames);
  await hasSent(120);
  const channel = channelAt(fleet, show.path);
  await channel.put({ tracks: ['video', 'audio'].map((kind) => track(kind, camera.path, kind)) });
  await expect.poll(channel.states).toBe('live live live');
  await hasSent(500);
  const viewer = await client.watch(show.whep);
  await expectPictures(viewer);
  await expectTone(viewer);
});
