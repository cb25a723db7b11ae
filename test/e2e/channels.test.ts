// Channels in a whole server: the API, the commands, and one run through FFmpeg. test/proof/channels has fleets.
import { copyFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { ffmpeg, numberedPictures, TONE } from '../harness/clips.ts';
import { examine, upTo } from '../harness/flash-and-beep.ts';
import { ROOT, temporaryDirectory } from '../harness/process.ts';
import { millrace, startServer } from '../harness/server.ts';
import { ffmpegSends } from '../harness/ts-clients.ts';

const CLIP_FRAMES = 60;
const directory = temporaryDirectory();
const clip = join(directory.path, 'clip.mp4');

let server;
beforeAll(async () => {
  const started = startServer();
  const encoding = `-frames:v ${CLIP_FRAMES} -shortest -c:v libx264 -preset ultrafast -g 10 -c:a aac`;
  ffmpeg([numberedPictures('160x96'), TONE, encoding, [clip]]);
  server = await started;
});
afterAll(async () => {
  await server?.stop();
  directory.remove();
});

const cli = (...args) => millrace(['channel', ...args, '--data-dir', server.dataDir]);
const of = (stream) => ({ tracks: [{ name: 'picture', stream, kind: 'video' }] });

describe.concurrent('a channel', () => {
  test('is imported from a watched directory, plays what its sources send, and goes with its file', async (context) => {
    const { expect, onTestFinished } = context;
    const [app, file] = [await server.newApp(), join(directory.path, 'show.mux')];
    const watcher = cli('import', directory.path, '--watch', '--app', app);
    onTestFinished(() => watcher.stop('SIGKILL'));
    copyFileSync(join(ROOT, 'test/fixtures/show.mux'), file);
    ffmpegSends(context, clip, (await server.issue('publish', 'live/large')).urls.rtmp, '-c copy -f flv');
    const path = `${app}/show`;
    const states = async () => (await server.client.listChannels({ path })).items[0]?.tracks.map(({ state }) => state);
    await expect.poll(states).toEqual(['live', 'live', 'missing']);
    await expect.poll(async () => (await server.api(`/streams/${path}`)).tracks?.[0]?.width).toBe(160);

    const shown = cli('show', path);
    const { urls } = await server.issue('play', path);
    const { numbers, soundMs } = await examine(urls.rtmp, [
      '-analyzeduration',
      '300000',
      '-start_at_zero',
      '-t',
      '0.7',
    ]);
    expect(numbers.slice(0, 10)).toEqual(upTo(10).map((count) => (numbers[0] + count) % CLIP_FRAMES));
    expect(soundMs).toBeGreaterThan(300);
    await shown.printed(/low +video +live\/small +missing[\s\S]*Nobody is publishing live\/small/);

    rmSync(file);
    await watcher.printed(new RegExp(`Added ${path} [^]*Removed ${path} `));
    await expect.poll(() => server.reasons({ path, action: 'publish' })).toEqual(['publish reconfigured']);
    expect(await watcher.stop()).toBe(0);
  });

  test('takes its name from any publisher, and keeps it', async ({ expect }) => {
    const app = await server.newApp({ publishTimeoutMs: 120_000 });
    const [taken, other] = await Promise.all(['show', 'cam'].map((name) => server.newStream(`${app}/${name}`)));
    for (const { whip } of [taken, other]) expect((await postOffer(whip, makeOffer('sendonly'))).status).toBe(201);
    expect(await cli('add', taken.path, `picture=${other.path}:video`).exited).toBe(0);
    await expect.poll(() => server.sessions(taken.path)).toEqual([]);
    const refused = await postOffer(taken.whip, makeOffer('sendonly'));
    expect([refused.status, await refused.text()]).toEqual([409, expect.stringContaining('that name is a channel')]);
    const [{ id }] = await server.sessions(other.path);
    await expect(server.client.redirectSession({ id, body: { path: taken.path } })).rejects.toThrow('is a channel');
  });

  test('is changed under its ETag, and never into a cycle, even through a forward or an origin', async ({ expect }) => {
    const { client } = server;
    const { urls } = await server.issue('publish', 'looped/cam');
    const app = await server.newApp({ forwards: [{ name: 'back', streams: 'b', url: urls.rtmp }] });
    const put = (name, stream, ifMatch) => client.putChannel({ app, name, body: of(stream), ifMatch });
    const { etag } = await put('a', 'live/x');
    await put('b', `${app}/a`);
    await expect(put('a', 'live/y')).rejects.toMatchObject({ status: 428 });
    await expect(put('a', `${app}/b`, etag)).rejects.toThrow(`${app}/a reads ${app}/b, which reads ${app}/a`);
    await expect(put('a', 'looped/cam', etag)).rejects.toThrow(`${app}/b to looped/cam to ${app}/a to ${app}/b`);
    const origins = [{ streams: 'x', urls: [urls.rtmp.replace('looped/cam', 'pulling/show_small')] }];
    const pulling = { origins, renditions: { small: { video: { height: 48 } } }, channels: { show: of('pulling/x') } };
    await expect(client.putApp({ name: 'pulling', body: pulling })).rejects.toThrow('pulling/x to pulling/show to');
    await put('a', 'absent/cam', etag);
    expect((await client.getApp({ name: app })).value.channels.a).toEqual(of('absent/cam'));
    const first = async () => (await client.listChannels({ path: `${app}/*`, limit: 1 })).items;
    await expect.poll(first).toMatchObject([{ state: 'waiting', relay: 'local', tracks: [{ reason: 'no-such-app' }] }]);

    await client.putChannel({ app, name: 'a', body: { ...of('live/x'), relay: 'gone' }, ifMatch: '*' });
    expect(await first()).toMatchObject([{ state: 'unplaced', relay: 'gone' }]);
    await client.deleteChannel({ app, name: 'a', ifMatch: '*' });
    await expect(client.getChannel({ app, name: 'a' })).rejects.toMatchObject({ status: 404 });
  });
});
