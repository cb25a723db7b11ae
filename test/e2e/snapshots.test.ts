// JPEGs of live streams, through the edge.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { splitPath } from '../../shared/stream-path.ts';
import { MAX_SIZES } from '../../workers/snapshots/album.ts';
import { prepareClip, publishClip } from '../harness/recordings.ts';
import { startServer } from '../harness/server.ts';
import { look } from '../harness/stills.ts';

const clip = prepareClip('H264', { seconds: 8, options: '-g 300' });
let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

const urlOf = ({ whep }, ending = '') => whep.replace('/whep/', '/snapshot/').replace('?', `${ending}.jpg?`);
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());
const problemAt = async (url) => (await fetch(url)).json();

test('a viewer and a key get a picture from well after the keyframe, in any size', async () => {
  const renditions = { small: { video: { height: 90 } }, sound: { video: 'none' } };
  const stream = await server.streamIn({ renditions, corsOrigins: ['https://example.com'] });
  await (await publishClip(stream, clip)).hasSent(45);
  const asked = Array.from({ length: 20 }, () => fetch(urlOf(stream), { headers: { Origin: 'https://example.com' } }));
  const responses = await Promise.all(asked);
  expect(Object.fromEntries(responses[0].headers)).toMatchObject({
    'content-type': 'image/jpeg',
    'access-control-allow-origin': 'https://example.com',
    'cache-control': expect.stringMatching(/^private, max-age=[0-3]$/),
    'last-modified': expect.stringContaining('GMT'),
  });
  expect(responses.map(({ status }) => status)).toEqual(Array(20).fill(200));
  expect(look(await bytesOf(responses[0])).size).toEqual([320, 180]);
  await expect.poll(async () => look(await bytesOf(await fetch(urlOf(stream)))).number).toBeGreaterThan(30);

  expect(look(await bytesOf(await fetch(urlOf(stream, '_small')))).size).toEqual([160, 90]);
  const address = { ...splitPath(stream.path), stream: 'cam_small', width: 64 };
  expect(look(await bytesOf(await server.client.getSnapshot(address))).size).toEqual([64, 36]);
  expect(await problemAt(urlOf(stream, '_sound'))).toMatchObject({
    status: 422,
    detail: expect.stringContaining('no video'),
  });
  expect((await server.api(`/streams/${stream.path}`)).conversions).toEqual([]);

  const many = await Promise.all(
    Array.from({ length: 3 * MAX_SIZES }, (_, more) => fetch(`${urlOf(stream)}&width=${100 + more}`)),
  );
  expect(new Set(many.map(({ status }) => status))).toEqual(new Set([200]));
});

test('what cannot be had is refused with its cause', async () => {
  const stream = await server.newStream('live/dotted.name');
  const limited = await server.client.createToken({ body: { action: 'play', path: stream.path, maxUses: 1 } });
  const barred = await server.streamIn({ play: { protocols: ['whep'] } });
  const urls = [
    urlOf(stream),
    `${urlOf(stream)}&width=big`,
    `${urlOf(stream)}&width=8`,
    urlOf(limited.urls),
    urlOf(barred),
  ];
  const problems = await Promise.all([...urls, urlOf(stream).replace(/\?.*/, '')].map(problemAt));
  expect(problems.map(({ status, detail }) => `${status} ${detail}`)).toEqual(
    [
      /^404 Nobody is publishing live\/dotted.name,/,
      /^400 width: .* 16 to 4096/,
      /^400 width/,
      /^403 .*maxUses/,
      /^403 .*SNAPSHOT/,
      /^401/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});
