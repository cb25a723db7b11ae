// The relay's offers, as browsers and OvenMediaEngine's own clients answer them.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { splitPath } from '../../../shared/stream-path.ts';
import { expectPictures, launchChromium, launchFirefox, openClient, openTab } from '../../clients/browser.ts';
import { openOven, socketUrl } from '../../clients/oven.ts';
import { startServer } from '../../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

const stateOf = async ({ path }) => (await server.api(`/streams/${path}`)).state;
const expectLive = (stream) => expect.poll(() => stateOf(stream)).toBe('live');

describe.each([
  ['Chromium', launchChromium, ['H264', 'VP8', 'VP9', 'AV1']],
  ['Firefox', launchFirefox, ['VP8']],
])('%s', (_, launch, codecs) => {
  let browser;
  beforeAll(async () => {
    browser = await launch();
  });
  afterAll(() => browser?.close());

  test.each(codecs)('OvenLiveKit publishes %s, and OvenPlayer plays it', async (codec) => {
    const stream = await server.newStream();
    const oven = await openOven(browser, server);
    const publisher = await oven.publish(socketUrl(stream.whip), { preferredVideoFormat: codec });
    await expectLive(stream);
    const player = await oven.play(socketUrl(stream.whep));
    await expectPictures(player);
    expect(await player.received()).toMatchObject({
      video: { codec: `video/${codec}` },
      audio: { codec: 'audio/opus' },
    });
    await expect.poll(player.qualities).toMatchObject([{ label: 'source', width: 320, height: 180 }]);
    expect(await player.answer()).toMatch(/a=extmap:.*transport-wide-cc[\s\S]*a=rtcp-fb:\d+ transport-cc/);
    expect([await player.state(), await player.errors()]).toEqual(['playing', []]);
    await player.remove();
    await expect.poll(() => server.sessions(stream.path)).toMatchObject([{ action: 'publish' }]);
    await publisher.stop();
    await expect.poll(() => server.sessions(stream.path)).toEqual([]);
    expect(server.endings(stream.path).join()).not.toContain('consent-expired');
  });

  test('with transport=tcp, both go by ICE-TCP', async () => {
    const stream = await server.newStream();
    const oven = await openOven(browser, server);
    await oven.publish(`${socketUrl(stream.whip)}&transport=tcp`, { preferredVideoFormat: 'VP8' });
    await expectLive(stream);
    await expectPictures(await oven.play(`${socketUrl(stream.whep)}&transport=tcp`));
    expect((await server.sessions(stream.path)).map(({ via }) => via)).toEqual(['tcp', 'tcp']);
  });

  test('with transport=relay, both go by the embedded TURN server', async () => {
    const stream = await server.newStream();
    const oven = await openOven(browser, server);
    await oven.publish(`${socketUrl(stream.whip)}&transport=relay`, { preferredVideoFormat: 'VP8' });
    await expectLive(stream);
    await expectPictures(await oven.play(`${socketUrl(stream.whep)}&transport=relay`));
    expect((await server.sessions(stream.path)).map(({ via }) => via).join()).toMatch(/^turn-\w+,turn-\w+$/);
  });

  test.each(['video', 'audio'])('%s alone is published and played', async (kind) => {
    const stream = await server.newStream();
    const oven = await openOven(browser, server);
    await oven.publish(socketUrl(stream.whip), { kinds: [kind] });
    await expectLive(stream);
    const player = await oven.play(socketUrl(stream.whep));
    await expect.poll(async () => (await player.received())[kind]?.packetsReceived).toBeGreaterThan(20);
    expect(Object.keys(await player.received())).toEqual([kind]);
    await expect.poll(player.state).toBe('playing');
  });

  test('a counter-offer is answered, and the events of that session reach an EventSource', async () => {
    const stream = await server.streamIn({ waitForPublisher: true });
    const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
    expect(await page.evaluate(answerInPage, stream.whep)).toEqual([406, 204]);
    const told = () => page.evaluate(() => globalThis.told);
    await expect.poll(told).toContain('viewercount');
    expect(await told()).not.toContain('active');
    const publisher = await (await openClient(browser, server)).publish(stream.whip);
    await expect.poll(() => page.$eval('video', (video) => video.videoHeight)).toBe(180);
    await expect.poll(told).toEqual(expect.arrayContaining(['active', 'layers']));
    await publisher.close();
    await expect.poll(told).toContain('inactive');
  });

  test('both clients are told why they were refused, or sent away', async () => {
    const stream = await server.newStream();
    const oven = await openOven(browser, server);
    const early = await oven.play(socketUrl(stream.whep));
    await expect.poll(early.errors).toEqual([expect.stringContaining('Nobody is publishing')]);
    const impostor = await oven.publish(`${socketUrl(stream.whep)}&direction=send`);
    await expect.poll(impostor.told).toEqual([expect.stringContaining('not publish'), 'closed by websocket']);

    const publisher = await oven.publish(socketUrl(stream.whip));
    await expectLive(stream);
    const [{ id }] = await server.sessions(stream.path);
    await server.client.kickSession({ id });
    await expect.poll(publisher.told).toContain('The session has ended: kicked.');
  });

  test('what OvenLiveKit publishes is recorded', async () => {
    const stream = await server.newStream();
    await server.client.startRecording({ ...splitPath(stream.path), body: { format: 'mp4' } });
    const oven = await openOven(browser, server);
    const publisher = await oven.publish(socketUrl(stream.whip));
    await expectLive(stream);
    await expectPictures(await oven.play(socketUrl(stream.whep)), 60);
    await publisher.stop();
    const recordings = async () => (await server.api(`/recordings?path=${stream.path}`)).items;
    await expect.poll(recordings).toMatchObject([{ tracks: [{ kind: 'video' }, { kind: 'audio' }] }]);
  });
});

/** Returns the statuses of the POST and the PATCH, and collects the names of events in `told`. */
async function answerInPage(url) {
  // Firefox uses loopback only once the page has asked for a device.
  await navigator.mediaDevices.getUserMedia({ audio: true });
  const offered = await fetch(url, { method: 'POST' });
  const peer = new RTCPeerConnection();
  const video = Object.assign(document.body.appendChild(document.createElement('video')), {
    muted: true,
    autoplay: true,
  });
  peer.ontrack = ({ streams }) => Object.assign(video, { srcObject: streams[0], peer });
  await peer.setRemoteDescription({ type: 'offer', sdp: await offered.text() });
  await peer.setLocalDescription();
  const answer = { method: 'PATCH', headers: { 'Content-Type': 'application/sdp' }, body: peer.localDescription.sdp };
  const answered = await fetch(offered.headers.get('Location'), answer);
  const source = new EventSource(/<([^>]*)>; rel="[^"]*:server-sent-events"/.exec(offered.headers.get('Link'))[1]);
  globalThis.told = [];
  for (const name of ['active', 'inactive', 'layers', 'viewercount'])
    source.addEventListener(name, () => globalThis.told.push(name));
  return [offered.status, answered.status];
}
