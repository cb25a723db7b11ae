// From an app's configuration to what its viewers are offered and sent.
import { expect, onTestFinished, test } from 'vitest';
import { publishLikeObs } from '../clients/obs-like.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { annexBFrames, opusPackets } from '../harness/clips.ts';
import { watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

const CLIPS = ['320x180', '160x90', '80x44'].map((size) =>
  annexBFrames('H264', { seconds: 1, size, options: '-g 10' }),
);

test('a viewer has the entries of its playlist, as they are configured from moment to moment', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const small = { templates: [{ name: '{height}p', video: { maxHeight: 90 } }] };
  const stream = await server.streamIn({ playlists: { small } });
  const [app] = stream.path.split('/');
  const layers = CLIPS.map((clip) => (number) => clip[number % clip.length]);
  const publisher = await publishLikeObs(stream.whip, { layers, opus: opusPackets(1) });
  onTestFinished(() => publisher.close().catch(() => {}));

  const refusalOf = async (name) => {
    const response = await postOffer(`${stream.whep}&playlist=${name}`, makeOffer('recvonly'));
    return `${response.status} ${(await response.json()).detail}`;
  };
  expect(await refusalOf('smal')).toBe('404 The stream has no playlist "smal". Choose one of index, small.');
  expect(await refusalOf('..%2Fsmall')).toMatch(/^400 playlist must be/);

  const viewer = await watchProbe({ whep: `${stream.whep}&playlist=small` });
  const menu = async () => {
    const [{ active, current }] = Object.values(await (await fetch(`${viewer.location}/layer`)).json());
    return [current, ...active.map(({ name }) => name)];
  };
  await expect.poll(menu).toEqual(['1', '90p', '44p']);
  await expect.poll(() => viewer.rtp.length).toBeGreaterThan(0);
  expect((await server.api(`/streams/${stream.path}`)).playlists[0].entries[1]).toEqual({
    name: '44p',
    video: '2',
    audio: 'audio',
  });

  await server.setApp(app, {
    playlists: { small: { renditions: [{ name: 'Least', video: 'video', videoIndex: 2 }] } },
  });
  await expect.poll(menu).toEqual(['2', 'Least']);
  await server.setApp(app, {});
  await expect.poll(() => server.endings(stream.path)).toContain('play reconfigured');
});
