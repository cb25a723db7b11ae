// Channels whose sources are on other relays, decoded by FFmpeg.
import { expect, test, vi } from 'vitest';
import { examine } from '../../harness/flash-and-beep.ts';
import { startFleet } from '../../harness/fleet.ts';
import { prepareClip, publishClip, recorded } from '../../harness/recordings.ts';
import { channelAt, encoder, expectWhole, LARGE, OPEN, SMALL, track, watch } from './sources.ts';

async function fleetOf(...ids) {
  const fleet = await startFleet(Object.fromEntries(ids.map((id) => [id, ''])));
  const urlOf = async (id, path, protocol = 'rtmp') =>
    fleet.urlAt(id, (await fleet.issue('play', path)).urls[protocol]);
  return { ...fleet, urlOf, rtmp: (id, path) => fleet.urlAt(id, `rtmp://127.0.0.1:1/${path}`) };
}

test('sources that come later, on other relays and in another virtual host, are in sync, and one can restart alone', async () => {
  const fleet = await fleetOf('a', 'b', 'c');
  const app = await fleet.newApp(OPEN);
  await fleet.client.putVhost({ name: 'far', body: {} });
  await fleet.client.putApp({ vhost: 'far', name: 'studio', body: { publish: OPEN.publish } });
  const channel = channelAt(fleet, `${app}/show`);
  const tracks = [
    track('high', `${app}/large`, 'video'),
    track('sound', 'far/studio/small', 'audio'),
    track('spare', `${app}/spare`, 'video'),
  ];
  await channel.put({ relay: 'c', tracks });
  await expect.poll(channel.states).toBe('waiting missing missing missing');

  encoder({ [LARGE]: await fleet.rtmp('a', `${app}/large`), [SMALL]: await fleet.rtmp('b', 'studio/small?vhost=far') });
  await expect.poll(channel.states, { timeout: 10_000 }).toBe('live live live missing');
  expect(await fleet.parentsOf({ path: `${app}/large` })).toEqual({ c: 'a' });
  expect(await fleet.api(`/streams/${app}/large`)).toMatchObject({ viewers: 0 });

  const [near, far] = [
    watch(await fleet.urlOf('c', channel.path), 14),
    watch(await fleet.urlOf('a', channel.path, 'rtsp'), 14),
  ];
  for (const id of ['a', 'c']) {
    const spare = encoder({ [SMALL]: await fleet.rtmp(id, `${app}/spare`) });
    await expect.poll(channel.states, { timeout: 10_000 }).toBe('live live live live');
    await spare.stop('SIGKILL');
    await expect.poll(async () => (await fleet.api(`/streams/${channel.path}`)).tracks.length).toBe(2);
  }
  for (const seen of await Promise.all([near, far])) {
    console.log(`Sound from one relay is ${seen.lagsMs.map(Math.round)} ms behind pictures from another.`);
    expectWhole(seen, LARGE, 80);
  }
});

test('a viewer stays through a change of source, and a channel is recorded and forwarded', async () => {
  const fleet = await fleetOf('a', 'b');
  const out = await fleet.newApp(OPEN);
  const app = await fleet.newApp({
    ...OPEN,
    forwards: [{ name: 'out', streams: 'show', url: await fleet.rtmp('a', `${out}/copy`) }],
  });
  const channel = channelAt(fleet, `${app}/show`);
  const from = (size) => [track('picture', `${app}/${size}`, 'video'), track('sound', `${app}/${LARGE}`, 'audio')];
  encoder({ [LARGE]: await fleet.rtmp('a', `${app}/${LARGE}`), [SMALL]: await fleet.rtmp('a', `${app}/${SMALL}`) });
  const recorder = recorded(fleet, await fleet.newStream(channel.path));
  await recorder.start();
  await channel.put({ relay: 'b', tracks: from(LARGE) });
  await expect.poll(channel.states).toBe('live live live');
  await expect.poll(async () => (await fleet.api(`/streams/${out}/copy`)).tracks?.length).toBe(2);
  expectWhole(await watch(await fleet.urlOf('a', `${out}/copy`)), LARGE);
  await recorder.stop();
  expectWhole(await examine(await recorder.download((await recorder.uploaded())[0])), LARGE);

  const watching = watch(await fleet.urlOf('b', channel.path, 'srt'), 8);
  await expect
    .poll(async () => (await fleet.sessions(channel.path)).some(({ statistics }) => statistics.bytesSent > 5e4))
    .toBe(true);
  await channel.put({ relay: 'b', tracks: from(SMALL) });
  const { sizes, soundMs, complaints, lagsMs } = await watching;
  expect([sizes, complaints]).toEqual([[LARGE, SMALL], []]);
  expect(soundMs).toBeGreaterThan(7_500);
  // One flash may be among the pictures since the last keyframe, which are hurried past.
  expect(lagsMs.filter((lagMs) => Math.abs(lagMs) > 80).length).toBeLessThanOrEqual(1);
  expect(Math.abs(lagsMs.at(-1))).toBeLessThan(80);
  expect(await fleet.reasons({ path: channel.path, action: 'publish' })).toEqual([]);

  await channel.remove();
  await expect.poll(() => fleet.reasons({ path: channel.path, action: 'publish' })).toEqual(['publish reconfigured']);
  await expect.poll(async () => (await fleet.relays()).b.streams).toBe(0);
});

test.each(['a', 'b'])(
  'an origin that is pulled at %s on demand runs for a channel at b, which can read its rendition',
  async (relay) => {
    const fleet = await fleetOf('a', 'b');
    const camera = await fleet.newApp(OPEN);
    const origins = [{ streams: 'door', urls: [await fleet.rtmp('a', `${camera}/cam`)], relay }];
    const app = await fleet.newApp({
      ...OPEN,
      origins,
      renditions: { small: { video: { width: 160, height: 96, preset: 'ultrafast' } } },
    });
    const channel = channelAt(fleet, `${app}/show`);
    const tracks = ['video', 'audio'].map((kind) => track(kind, `${app}/door_small`, kind));
    await channel.put({ relay: 'b', tracks });
    await expect
      .poll(async () => (await channel.info()).tracks[0])
      .toMatchObject({ state: 'missing', reason: 'origin-failed' });

    encoder({ [LARGE]: await fleet.rtmp('a', `${camera}/cam`) });
    await expect.poll(channel.states).toBe('live live live');
    expect((await fleet.client.listInputs()).items).toMatchObject([{ path: `${app}/door`, state: 'live', relay }]);
    expectWhole(await watch(await fleet.urlOf('b', channel.path)), SMALL);
    await channel.remove();
    await expect.poll(async () => (await fleet.client.listInputs()).items).toEqual([]);
  },
);

test('a channel of a channel of a WHIP publisher moves on when its relay is killed', async () => {
  const clip = prepareClip('H264');
  const fleet = await fleetOf('a');
  const app = await fleet.newApp(OPEN);
  const [inner, outer] = ['inner', 'outer'].map((name) => channelAt(fleet, `${app}/${name}`));
  await publishClip(await fleet.newStream(`${app}/cam`), clip);
  await inner.put({ tracks: [track('v', `${app}/cam`, 'video'), track('a', `${app}/cam`, 'audio')] });
  await fleet.add('b');
  await outer.put({ tracks: [track('x', inner.path, 'video', { variant: 'v' }), track('y', inner.path, 'audio')] });
  await expect.poll(outer.states).toBe('live live live');
  expect((await outer.info()).relay).toBe('b');

  await fleet.processes.b.stop('SIGKILL');
  await expect.poll(outer.info).toMatchObject({ relay: 'a', state: 'live' });
  const { complaints, numbers, lagsMs } = await watch(await fleet.urlOf('a', outer.path, 'rtsp'));
  expect([complaints, numbers.length > 45]).toEqual([[], true]);
  expect(lagsMs.map((lagMs) => Math.abs(lagMs) <= 60)).toContain(true);
});

test('a channel has its origin again once the only relay that may pull it is back', async () => {
  const fleet = await fleetOf('a', 'b');
  const camera = await fleet.newApp(OPEN);
  const app = await fleet.newApp(OPEN);
  encoder({ [LARGE]: await fleet.rtmp('b', `${camera}/cam`) });
  const channel = channelAt(fleet, `${camera}/show`);
  await channel.put({ relay: 'b', tracks: [track('v', `${app}/door`, 'video')] });
  await expect.poll(async () => (await fleet.relays()).b.streams).toBe(2);
  await fleet.setApp(app, {
    origins: [{ streams: 'door', urls: [await fleet.rtmp('b', `${camera}/cam`)], relay: 'a' }],
  });
  await expect.poll(channel.states).toBe('live live');

  await fleet.processes.a.stop('SIGKILL');
  await expect.poll(channel.states).toBe('waiting missing');
  await vi.waitFor(() => fleet.client.forgetRelay({ id: 'a' }), { timeout: 30_000 });
  await fleet.add('a');
  await expect.poll(channel.states, { timeout: 60_000 }).toBe('live live');

  await fleet.setApp(app, {});
  await expect.poll(async () => (await fleet.client.listInputs()).items).toEqual([]);
});
