// Files as sources, through a whole server. Longer proofs, and those with browsers, are in test/proof/files/.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, test } from 'vitest';
import { ffmpeg, numberedPictures, TONE } from '../harness/clips.ts';
import { examine, upTo } from '../harness/flash-and-beep.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { millrace, startServer } from '../harness/server.ts';

const FRAMES = 30;
const media = temporaryDirectory();
const clip = join(media.path, 'clip.mp4');

let server;
beforeAll(async () => {
  const started = startServer(['--media-dir', media.path]);
  ffmpeg([numberedPictures('160x96'), TONE, '-t 1 -c:v libx264 -preset ultrafast -g 10 -c:a libopus', [clip]]);
  server = await started;
});
afterAll(async () => {
  await server?.stop();
  media.remove();
});

const inputsOf = async (app) => (await server.client.listInputs({ path: `${app}/*` })).items;
const publishings = async (path) =>
  (await server.reasons({ path })).filter((reason) => reason === 'publish stream-ended');

test.concurrent('what plays once waits for its file, is recorded, and plays again only when asked', async ({
  expect,
}) => {
  const settings = {
    files: [{ stream: 'show', play: 'later.mp4', alwaysOn: true }],
    record: [{ streams: 'show' }],
  };
  const app = await server.newApp(settings);
  const path = `${app}/show`;
  await expect.poll(() => inputsOf(app)).toMatchObject([{ kind: 'file', reason: 'file-unplayable' }]);
  symlinkSync(clip, join(media.path, 'later.mp4'));
  await expect.poll(() => inputsOf(app)).toMatchObject([{ kind: 'file', state: 'finished' }]);

  const recordings = async () => (await server.client.listRecordings({ path })).items;
  await expect.poll(recordings).toMatchObject([{ uploaded: true }]);
  const again = { stream: 'again', play: { recording: (await recordings())[0].id }, loop: true };
  await server.setApp(app, { ...settings, files: [...settings.files, again] });
  const { urls } = await server.issue('play', `${app}/again`);
  const { numbers } = await examine(urls.rtsp, '-rtsp_transport tcp -analyzeduration 1 -t 1.5'.split(' '));
  expect(numbers.slice(0, FRAMES + 5)).toEqual([...upTo(FRAMES), ...upTo(5)]);
  expect(await publishings(path)).toHaveLength(1);

  await server.client.replayStream({ app, stream: 'show' });
  await expect.poll(() => publishings(path)).toHaveLength(2);
});

test.concurrent('"publish" takes over from a fallback, which is not recorded', async ({ expect, onTestFinished }) => {
  const { path, whip, rtsp } = await server.streamIn({ fallback: { play: 'clip.mp4' }, record: [{ streams: '*' }] });
  const [app] = path.split('/');
  const viewing = examine(rtsp, '-rtsp_transport tcp -analyzeduration 1'.split(' '));
  onTestFinished(() => server.setApp(app, { play: { protocols: [] } }).then(() => viewing));
  await expect.poll(() => inputsOf(app)).toMatchObject([{ kind: 'fallback', state: 'live', item: 'clip.mp4' }]);
  const recordings = async () => (await server.client.listRecordings({ path })).items;
  expect(await recordings()).toEqual([]);
  const sender = millrace(['publish', clip, whip]);
  expect([await sender.exited, sender.output.stderr]).toEqual([0, '']);
  await expect.poll(() => inputsOf(app)).toMatchObject([{ kind: 'fallback', state: 'live' }]);
  expect(await server.sessions(path)).toMatchObject([{ action: 'play' }]);
  await expect.poll(recordings).toMatchObject([{ uploaded: true }]);
});

test.concurrent('"publish" says why it was refused', async ({ expect }) => {
  const sender = millrace(['publish', clip, `${server.url}/whip/live/closed`]);
  expect([await sender.exited, sender.output.stderr]).toEqual([4, expect.stringContaining('--token')]);
});
