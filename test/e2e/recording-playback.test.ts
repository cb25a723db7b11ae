// Lists, downloads, ranges, HLS, and who may have them.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { everyItem } from '../../shared/api/client.ts';
import { signPolicy } from '../clients/credentials.ts';
import { send } from '../clients/http.ts';
import { examine, expectFaithful, upTo } from '../harness/flash-and-beep.ts';
import { framesOf, uploadRecording } from '../harness/offline-recording.ts';
import { httpPeer } from '../harness/per-test.ts';
import { prepareClip, publishClip, recorded, saved } from '../harness/recordings.ts';
import { startServer } from '../harness/server.ts';

// The recordings that are made in this process have made-up times, which must not move if the machine's clock is set.
vi.mock('../../relay-node/net/clock.ts', async (original) => ({ ...(await original()), toSystemMs: Math.round }));

const NOON_MS = Date.UTC(2020, 5, 1, 12);
const HOUR_MS = 3_600_000;
const at = (seconds) => new Date(NOON_MS + 1000 * seconds).toISOString();
let server;
/** It has eight seconds of MPEG-TS from noon on, and eight of MP4 a minute later, each in three segments. */
let stream;
let ids;

beforeAll(async () => {
  prepareClip();
  server = await startServer();
  stream = recorded(server, await server.newStream());
  ids = [await upload(stream, 0, { format: 'ts' }), await upload(stream, 60)];
});
afterAll(() => server?.stop());

function upload({ path }, second, settings, clip) {
  return uploadRecording(server, {
    path,
    seconds: 8,
    startedAtMs: NOON_MS + 1000 * second,
    settings: { segmentSeconds: 3, ...settings },
    ...clip,
  });
}

const downloadOf = async ({ address }, span) =>
  examine(await saved(await server.client.downloadStream({ ...address, ...span })));
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());
const keyed = (path, headers, method) =>
  send(`${server.url}/api/v1${path}`, { method, headers: { Authorization: `Bearer ${server.adminKey}`, ...headers } });

async function mediaPlaylistUrl(url) {
  return new URL((await send(url)).text.trim().split('\n').at(-1), url).href;
}

test('recordings are listed by stream and time, newest first, page by page', async () => {
  const found = async (query) =>
    (await Array.fromAsync(everyItem(server.client.listRecordings, { limit: 1, ...query }))).map(({ id }) => id);
  expect(await found({ path: stream.path })).toEqual(ids.toReversed());
  expect(await found({ path: 'live/test-*', from: at(7), to: at(60) })).toEqual([ids[0]]);
  expect(await found({ from: at(9), to: at(61) })).toEqual([ids[1]]);
  expect([await found({ path: 'live/test' }), await found({ path: 'other/*/*' })]).toEqual([[], []]);
  expect(await server.client.getRecording({ id: ids[0] })).toMatchObject({
    startedAt: at(0),
    endedAt: at(8),
    durationSeconds: 8,
    segments: 3,
  });
  expect((await keyed('/recordings?from=2020-06-01T14:00:30+02:00&to=2020-06-02T00:00:00Z')).json.items).toMatchObject([
    { id: ids[1] },
  ]);
  expect((await keyed('/recordings?from=yesterday')).json).toMatchObject({
    status: 400,
    detail: expect.stringContaining('with its zone'),
  });
});

test('a span across segments starts at a keyframe before it, and ends where it does', async () => {
  const verdict = await examine(await stream.download({ id: ids[0] }, { from: at(2.5), to: at(6.49) }));
  expectFaithful(verdict, { first: 60, count: 135 });
  expect([verdict.numbers.length, verdict.timesMs[0], Math.round(verdict.soundMs)]).toEqual([135, 0, 4_500]);
});

test('a span across recordings and formats is one MP4 without the gap, still in sync', async () => {
  const { complaints, numbers, lagsMs, soundMs } = await downloadOf(stream, { from: at(6), to: at(62.99) });
  expect([complaints, numbers, Math.round(soundMs)]).toEqual([[], [...upTo(240, 180), ...upTo(90)], 5_000]);
  expect(lagsMs.map((lagMs) => Math.abs(lagMs) <= 40)).toEqual(Array(5).fill(true));
});

test('where a recording repeats the end of the one before, the download has it once', async () => {
  const twice = recorded(server, await server.newStream());
  await Promise.all([upload(twice, 0), upload(twice, 3.99)]);
  expect((await downloadOf(twice)).numbers).toEqual([...upTo(120), ...upTo(240)]);
});

test('what cannot be one MP4 is refused with the cause', async () => {
  const mixed = recorded(server, await server.newStream());
  await Promise.all([upload(mixed, 0), upload(mixed, 60, {}, { codec: 'VP8', seconds: 2 })]);
  await expect(downloadOf(mixed)).rejects.toThrow(`changes from H264 and opus to VP8 and opus at ${at(60)}`);
  await expect(downloadOf(mixed, { from: at(20), to: at(30) })).rejects.toThrow(
    'Nothing of this stream was recorded in that time',
  );
  await expect(downloadOf(mixed, { from: at(5), to: at(5) })).rejects.toThrow('must be later');
});

describe.each([
  ['a download', () => `/streams/${stream.path}/download`],
  ['a stored file', () => `/recordings/${ids[0]}/segments/1`],
])('%s', (_, pathOf) => {
  const ranged = (range, more) =>
    fetch(`${server.url}/api/v1${pathOf()}`, {
      headers: { Authorization: `Bearer ${server.adminKey}`, Range: range, ...more },
    });

  test('gives any range of its bytes', async () => {
    const whole = await bytesOf(await ranged(''));
    const size = whole.length;
    const thirds = [0, 1, 2].map((third) => Math.floor((third * size) / 3));
    for (const [start, end] of [
      [0, 1],
      [5, 20_000],
      ...thirds.map((start) => [start + 7, start + 70_001]),
      [size - 1, size],
    ]) {
      const response = await ranged(`bytes=${start}-${end - 1}`);
      const expected = whole.subarray(start, end);
      expect([response.status, response.headers.get('Content-Range')]).toEqual([
        206,
        `bytes ${start}-${start + expected.length - 1}/${size}`,
      ]);
      expect((await bytesOf(response)).equals(expected)).toBe(true);
    }
    for (const range of ['bytes=-100', `bytes=${size - 100}-`])
      expect(await bytesOf(await ranged(range))).toEqual(whole.subarray(-100));
  });

  test('knows HEAD, If-Range, and ranges that are wrong', async () => {
    const { headers } = await keyed(pathOf(), {}, 'HEAD');
    const size = Number(headers['content-length']);
    const statusOf = async (...args) => {
      const response = await ranged(...args);
      return [response.status, (await bytesOf(response)).length];
    };
    expect(await statusOf('bytes=0-9', { 'If-Range': headers.etag })).toEqual([206, 10]);
    expect(await statusOf('bytes=0-9', { 'If-Range': '"another"' })).toEqual([200, size]);
    for (const range of ['bytes=9-0', 'bytes=0-1,5-6', 'pages=1-2']) expect(await statusOf(range)).toEqual([200, size]);
    expect((await ranged(`bytes=${size}-`)).headers.get('Content-Range')).toBe(`bytes */${size}`);
  });
});

test('a download has its tables before its samples, and no fragments', async () => {
  const file = readFileSync(await stream.download({ id: ids[1] }));
  const moovAt = file.readUInt32BE(0);
  const mdatAt = moovAt + file.readUInt32BE(moovAt);
  expect([moovAt, mdatAt].map((start) => file.toString('latin1', start + 4, start + 8))).toEqual(['moov', 'mdat']);
  expect(mdatAt + Number(file.readBigUInt64BE(mdatAt + 8))).toBe(file.length);
});

describe('HLS', () => {
  test('one playlist joins the clips, and each can be had alone or in part', async () => {
    expect((await examine(stream.dvr)).numbers).toEqual([...upTo(240), ...upTo(240)]);
    expectFaithful(await examine(`${stream.dvr}&recording=${ids[1]}`), { count: 240 });
    const { text } = await send(await mediaPlaylistUrl(`${stream.dvr}&from=${at(6.5)}&to=${at(61)}`));
    expect(text.trim().split('\n')).toEqual([
      ...['#EXTM3U', '#EXT-X-VERSION:7', '#EXT-X-TARGETDURATION:5', '#EXT-X-MEDIA-SEQUENCE:4'],
      ...[
        `#EXT-X-MAP:URI="${ids[0]}/2/init.mp4"`,
        `#EXT-X-PROGRAM-DATE-TIME:${at(6)}`,
        '#EXTINF:2.000,',
        `${ids[0]}/2/0.m4s`,
      ],
      ...['#EXT-X-DISCONTINUITY', `#EXT-X-MAP:URI="${ids[1]}/0/init.mp4"`, `#EXT-X-PROGRAM-DATE-TIME:${at(60)}`],
      ...['#EXTINF:2.000,', `${ids[1]}/0/0.m4s?shift=60000`, '#EXT-X-ENDLIST'],
    ]);
  });

  test('while it is written, a playlist only grows, and waits for a publisher; a download has what there is', async () => {
    const live = recorded(server, await server.newStream());
    await live.start({ segmentSeconds: 3 });
    const publisher = await publishClip(live);
    await expect.poll(live.state).toBe('running');
    const url = await mediaPlaylistUrl(live.dvr);
    const versions = [''];
    const reload = async () => versions[versions.push((await send(url)).text) - 1];
    await expect.poll(reload).toContain('/0/1.m4s');
    const [recording] = await live.list();
    expect((await examine(await live.download(recording))).numbers.slice(0, 90)).toEqual(upTo(90));
    await expect(server.client.deleteRecording(recording)).rejects.toMatchObject({ status: 409 });
    expect(await reload()).not.toContain('ENDLIST');
    // Bytes of a download that grows would not fit together, so a player is sent on to one that does not.
    const growing = live.dvr.replace('index.m3u8', 'download.mp4');
    const keyHolders = `${server.url}/api/v1/recordings/${recording.id}/download`;
    const open = (url, Range) =>
      fetch(url, { headers: { Range, ...(url.includes('/api/') && { Authorization: `Bearer ${server.adminKey}` }) } });
    const firsts = await Promise.all([growing, keyHolders].map((url) => open(url, 'bytes=0-')));
    const wholes = await Promise.all(firsts.map(bytesOf));
    const unpinned = await open(growing, 'bytes=100-');
    await unpinned.body.cancel();
    expect([unpinned.status, ...firsts.map(({ status, redirected }) => redirected && status)]).toEqual([200, 206, 206]);

    await publisher.close();
    await live.uploaded();
    expect(await reload()).not.toContain('ENDLIST');
    await live.stop();
    expect(await reload()).toContain('#EXT-X-ENDLIST');
    expect(versions.filter((text, place) => !text.startsWith(versions[place - 1] ?? ''))).toEqual([]);
    for (const [place, { url }] of firsts.entries()) {
      expect((await bytesOf(await open(url, 'bytes=100-'))).equals(wholes[place].subarray(100))).toBe(true);
    }
  });

  test('when the oldest clip of a live playlist is deleted, the rest keep their numbers and their URLs', async () => {
    const live = recorded(server, await server.newStream());
    const old = await upload(live, 0);
    await live.start({ segmentSeconds: 1 });
    await publishClip(live);
    await expect.poll(live.state).toBe('running');
    const url = await mediaPlaylistUrl(live.dvr);
    const numbered = async () => {
      const { text } = await send(url);
      const first = (tag) => Number(new RegExp(`${tag}-SEQUENCE:(\\d+)`).exec(text)[1]);
      let [part, clip] = [first('MEDIA'), first('DISCONTINUITY')];
      return text.split('\n').flatMap((line) => {
        if (line === '#EXT-X-DISCONTINUITY') clip++;
        return line.includes('.m4s') ? `${line} ${part++} ${clip}` : [];
      });
    };
    await expect.poll(async () => (await numbered()).length).toBeGreaterThan(5);
    const before = await numbered();
    await server.client.deleteRecording({ id: old });
    const kept = before.filter((line) => !line.startsWith(old));
    expect([kept.length, (await numbered()).slice(0, kept.length)]).toEqual([before.length - 5, kept]);
  });

  test('a playlist goes back six hours by default, and holds twelve at most, as a download does', async () => {
    const long = recorded(server, await server.newStream());
    // A frame every hour makes five hours of each.
    const frames = (startedAtMs) =>
      framesOf({ seconds: 6 })
        .filter(({ setup }) => setup)
        .map((frame, hour) => ({
          ...frame,
          decodeMs: HOUR_MS * hour,
          presentMs: HOUR_MS * hour,
          capturedAtMs: startedAtMs + HOUR_MS * hour,
        }));
    const ids = await Promise.all(
      [0, 1, 2, 3].map((day) =>
        upload(long, 0, { segmentSeconds: 0 }, { frames: frames(NOON_MS + 24 * HOUR_MS * day) }),
      ),
    );
    const clipsIn = async (url) => (await send(await mediaPlaylistUrl(url))).text.match(/\w+(?=\/0\/init)/g);
    expect([await clipsIn(long.dvr), await clipsIn(`${long.dvr}&from=${at(0)}`)]).toEqual([
      ids.slice(2),
      ids.slice(0, 3),
    ]);
    await expect(downloadOf(long)).rejects.toMatchObject({ status: 413, message: expect.stringContaining('12 hours') });
  });
});

describe('access', () => {
  async function viewerOf(settings) {
    const own = recorded(server, await server.streamIn(settings));
    const id = await upload(own, 0, {}, { seconds: 1 });
    return { ...own, id, app: own.address.app, bare: own.dvr.replace(/\?.*/, '') };
  }

  test('a ticket opens one stream, and ends with its token or the rules of its app', async () => {
    const { path, app, id, bare } = await viewerOf({});
    const token = await server.issue('play', path);
    const [url, spare] = await Promise.all(
      [token, await server.issue('play', path)].map((one) => mediaPlaylistUrl(`${bare}?token=${one.token}`)),
    );
    const partStatus = async (base, recording = id) => (await send(new URL(`${recording}/0/0.m4s`, base).href)).status;
    expect([await partStatus(url), await partStatus(url, ids[0])]).toEqual([200, 404]);
    expect(await partStatus(url.replace(path, stream.path), ids[0])).toBe(404);
    expect(await partStatus(url.replace(/.(.{8}\/media)/, (all, rest) => (all[0] === 'A' ? 'B' : 'A') + rest))).toBe(
      401,
    );

    await server.client.revokeToken(token);
    expect([await partStatus(url), await partStatus(spare)]).toEqual([403, 200]);
    await server.setApp(app, { play: { deny: ['127.0.0.1'] } });
    expect(await partStatus(spare)).toBe(403);
  });

  test("a ticket is no way round a token's limit of sessions, or the addresses of a signed URL", async () => {
    const secret = 'a secret of thirty-two characters';
    const { path, bare, id } = await viewerOf({
      play: { access: ['token', 'signed-policy'] },
      signedPolicy: { secret },
    });
    const { token } = await server.client.createToken({ body: { action: 'play', path, maxUses: 1 } });
    expect((await send(`${bare}?token=${token}`)).json).toMatchObject({
      status: 403,
      detail: expect.stringContaining('without maxUses'),
    });
    const statusesFor = async (policy) => {
      const url = await mediaPlaylistUrl(signPolicy(secret, bare, { url_expire: Date.now() + 60_000, ...policy }));
      return Promise.all(['127.0.0.1', '127.0.0.2'].map(async (from) => (await send(url, { from })).status));
    };
    expect([await statusesFor({}), await statusesFor({ allow_ip: '127.0.0.1/32' })]).toEqual([
      [200, 200],
      [200, 403],
    ]);

    const another = await server.issue('play', 'live/another');
    const { status, text } = await send(`${server.url}/api/v1/recordings/${id}/download?token=${another.token}`);
    expect([status, text.includes(path)]).toEqual([403, false]);
  });

  test('an open app needs no credential, unless it leaves out the protocol; other origins are as for live play', async () => {
    const { app, bare, id } = await viewerOf({ play: { access: 'open' }, corsOrigins: ['https://a.example'] });
    const from = (origin) => send(bare, { headers: { Origin: origin } });
    expect((await from('https://a.example')).headers['access-control-allow-origin']).toBe('https://a.example');
    expect((await from('https://b.example')).status).toBe(403);
    const { items } = (await send(bare.replace('index.m3u8', 'recordings'))).json;
    expect(items).toEqual([
      { id, state: 'complete', startedAt: at(0), endedAt: at(1), durationSeconds: 1, tracks: expect.any(Array) },
    ]);
    await server.setApp(app, { play: { access: 'open', protocols: ['whep'] } });
    for (const url of [bare, `${server.url}/api/v1/recordings/${id}/download`])
      expect((await send(url)).json.reason).toBe('protocol-denied');
  });

  test('the admission webhook is asked once for a whole playback, and may rename the stream', async () => {
    const peer = await httpPeer(() => ({ body: { allowed: true, new_url: `/${stream.path}` } }));
    const { bare, id } = await viewerOf({
      play: { access: 'open' },
      admissionWebhook: { url: peer.url, secret: 'secret' },
    });
    expect((await examine(`${bare}?recording=${ids[0]}`)).numbers).toEqual(upTo(240));

    expect(peer.requests.map(({ text }) => JSON.parse(text).protocol)).toEqual(['dvr']);
    expect((await send(`${server.url}/api/v1/recordings/${id}/download`)).status).toBe(403);
  });
});
