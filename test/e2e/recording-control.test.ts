// Rules, orders, states and events, and the commands for them.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { send } from '../clients/http.ts';
import { examine, expectFaithful, upTo } from '../harness/flash-and-beep.ts';
import { uploadRecording } from '../harness/offline-recording.ts';
import { scratch } from '../harness/per-test.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { filesIn, prepareClip, publishClip, recorded, recordingEvents } from '../harness/recordings.ts';
import { millrace, startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  prepareClip();
  server = await startServer();
});
afterAll(() => server?.stop());

const newStream = async (path) => recorded(server, await server.newStream(path));
const ownFiles = ({ path }) =>
  filesIn(join(server.dataDir, 'recordings')).filter((name) => name.startsWith(`${path}/`));

test('an order waits for its stream, records it, tells of each state and segment, and stops', async () => {
  const stream = await newStream();
  expect(await stream.status()).toEqual({ path: stream.path, state: 'stopped', setBy: null, settings: null });
  expect(await stream.start({ segmentSeconds: 1, labels: { mission: 'Survey' } })).toMatchObject({
    state: 'waiting',
    setBy: 'api',
  });
  const publisher = await publishClip(stream);
  await publisher.hasSent(45);
  const running = await stream.status();
  expect(running).toMatchObject({
    state: 'running',
    file: expect.stringMatching(`^${stream.path}/[\\d_-]+_\\d\\.mp4$`),
  });
  // The same order again changes nothing.
  expect(await stream.start({ segmentSeconds: 1, labels: { mission: 'Survey' } })).toMatchObject({
    recording: running.recording,
  });
  const sent = publisher.sent.video;
  await stream.stop();
  await expect.poll(stream.state).toBe('stopped');

  const [recording] = await stream.uploaded();
  expect(recording).toMatchObject({
    id: running.recording,
    state: 'complete',
    format: 'mp4',
    labels: { mission: 'Survey' },
    relay: 'local',
  });
  expect(recording.tracks).toEqual([
    { kind: 'video', codec: 'H264', width: 320, height: 180 },
    { kind: 'audio', codec: 'opus' },
  ]);
  expect((await examine(await stream.download(recording))).numbers.slice(0, sent)).toEqual(upTo(sent));
  const events = await recordingEvents(server, stream.path);
  const types = events.map(({ type }) => type.slice('record-'.length));
  expect(types.filter((type) => type !== 'segment')).toEqual(['waiting', 'starting', 'running', 'stopping', 'stopped']);
  expect(events.flatMap(({ segment }) => segment ?? [])).toEqual(
    (await stream.segments(recording)).map(({ number, name, bytes, startedAt, durationSeconds }) => ({
      number,
      name,
      bytes,
      startedAt,
      durationSeconds,
    })),
  );
  await expect.poll(() => ownFiles(stream)).toEqual([]);
  expect((await server.api(`/streams/${stream.path}`)).viewers).toBe(0);
});

test("rules pick streams, an order overrules them, and neither disturbs another stream's recording", async () => {
  const later = [{ notBefore: '2999-01-01T00:00:00Z' }];
  const record = [
    { streams: 'cam-*', schedule: later },
    { streams: 'cam-*', format: 'ts' },
    { streams: 'night', schedule: later },
  ];
  const app = await server.newApp({ record });
  const [one, two, night, other] = await Promise.all(
    ['cam-1', 'cam-2', 'night', 'other'].map((name) => newStream(`${app}/${name}`)),
  );
  await Promise.all([one, two, night, other].map((stream) => publishClip(stream)));
  const states = () => Promise.all([one, two, night, other].map((stream) => stream.state()));
  await expect.poll(states).toEqual(['running', 'running', 'waiting', 'stopped']);
  const before = await one.status();
  expect(before).toMatchObject({ setBy: 'rule', settings: { format: 'ts' } });

  await two.stop();
  await server.setApp(app, { record: [...record, { streams: 'other' }], maxViewers: 9 });
  await expect.poll(states).toEqual(['running', 'stopped', 'waiting', 'running']);
  expect((await server.client.listRecordingOrders()).items).toContainEqual({
    path: two.path,
    settings: null,
    changedAt: expect.any(String),
  });
  await two.stop({ follow: 'rules' });
  await expect.poll(two.state).toBe('running');
  expect((await one.status()).recording).toBe(before.recording);

  await server.setApp(app, {});
  await expect.poll(states).toEqual(Array(4).fill('stopped'));
  expect(await Promise.all([one, two, night].map(async (stream) => (await stream.list()).length))).toEqual([1, 2, 0]);
});

test('started mid-stream, it begins at the last keyframe; and the recording of a next publisher follows', async () => {
  const stream = await newStream();
  const publisher = await publishClip(
    stream,
    prepareClip('H264', { seconds: 12, options: '-force_key_frames 0.5 -g 300' }),
  );
  await publisher.hasSent(60);
  await stream.start();
  await publisher.hasSent(75);
  await publisher.close();
  await expect.poll(stream.state).toBe('waiting');
  const next = await publishClip(stream);
  await next.hasSent(30);
  await stream.stop();
  const [first, second] = await Promise.all(
    (await stream.uploaded(2)).map(async (one) => examine(await stream.download(one))),
  );
  expect([first.numbers.slice(0, 55), second.numbers.slice(0, 25)]).toEqual([upTo(70, 15), upTo(25)]);
});

test('a publisher that takes over, with another resolution, stays in the same recording', async () => {
  const larger = prepareClip('H264', { seconds: 6, size: '640x360' });
  const stream = recorded(server, await server.streamIn({ secondPublisher: 'take-over', record: [{}] }));
  await (await publishClip(stream)).hasSent(30);
  await (await publishClip(stream, larger)).hasSent(45);
  await stream.stop();
  const { complaints, numbers, sizes } = await examine(await stream.download((await stream.uploaded(1))[0]));
  const change = numbers.lastIndexOf(0);
  expect([complaints, sizes, change >= 30]).toEqual([[], ['320x180', '640x360'], true]);
  expect(numbers).toEqual([...upTo(change), ...upTo(Math.max(40, numbers.length - change))]);
});

test('a format that cannot hold a codec says so, and a track is left out only on request', async () => {
  const stream = await newStream();
  await publishClip(stream);
  expect(await stream.start({ format: 'webm' })).toMatchObject({
    state: 'error',
    reason: 'codec-not-held',
    detail: 'The format webm cannot hold H264. These can hold the stream: mp4, ts, flv, hls.',
    cure: expect.stringContaining('set tracks'),
  });
  expect((await recordingEvents(server, stream.path, 'record-error')).at(-1).reason).toBe('codec-not-held');
  expect(await server.reasons({ path: stream.path })).toEqual([]);
  await stream.start({ format: 'webm', tracks: 'audio' });
  await expect.poll(async () => (await stream.list())[0]?.durationSeconds).toBeGreaterThan(1.1);
  await stream.stop();
  const { complaints, numbers, beepsAtMs } = await examine(await stream.download((await stream.uploaded())[0]));
  expect([complaints, numbers, beepsAtMs.length > 0]).toEqual([[], [], true]);
});

test('a directory that cannot be written is an error that harms no viewer and no other recording, and passes', async () => {
  const [stream, other, watched] = await Promise.all([newStream(), newStream(), newStream()]);
  await other.start();
  await Promise.all([publishClip(stream), publishClip(other)]);
  await expect.poll(other.state).toBe('running');
  const obstacle = join(server.dataDir, 'recordings/in-the-way');
  writeFileSync(obstacle, '');
  await stream.start({ fileName: 'in-the-way/{time}' });
  await expect
    .poll(stream.status)
    .toMatchObject({ state: 'error', reason: 'disk-failed', detail: expect.stringContaining('in-the-way') });
  await expectFlow(await publishProbe(watched), await watchProbe(watched));
  expect((await server.api('/relays')).items[0].recording).toMatchObject({ failing: 1 });
  rmSync(obstacle);
  await expect.poll(stream.state).toBe('running');
  expect([(await stream.list()).length, (await other.list()).length]).toEqual([1, 1]);
});

test('bad orders are refused with their cause', async () => {
  const stream = await newStream();
  await expect(stream.start({ fileName: '../../{stream}' })).rejects.toMatchObject({
    status: 400,
    message: /stay inside/,
  });
  await expect(server.client.startRecording({ app: 'none', stream: 'cam', body: {} })).rejects.toMatchObject({
    status: 404,
  });
  await expect(server.newApp({ record: [{ streams: 'live/cam' }] })).rejects.toThrow(
    /record.*streams: must be the name of a stream/,
  );
  expect(await stream.state()).toBe('stopped');
});

test("nginx-rtmp's control answers with the file, or 204 if it had nothing to do", async () => {
  const stream = await newStream();
  const control = async (verb) => {
    const url = `${server.url}/control/record/${verb}?app=live&name=${stream.address.stream}&rec=rec1`;
    const { status, text } = await send(url, { headers: { Authorization: `Bearer ${server.adminKey}` } });
    return [status, text];
  };
  expect(await control('stop')).toEqual([204, '']);
  await (await publishClip(stream)).hasSent(10);
  const started = await control('start');
  expect(started).toEqual([200, expect.stringMatching(/_0\.mp4$/)]);
  expect([await control('start'), await control('stop'), await control('stop')]).toEqual([
    [204, ''],
    started,
    [204, ''],
  ]);
});

test('the commands start, stop, list, download and delete', async () => {
  const stream = await newStream();
  const cwd = scratch();
  const record = async (...args) => {
    const command = millrace(['record', ...args, '--data-dir', server.dataDir], { cwd });
    return { code: await command.exited, ...command.output };
  };
  const started = await record(
    'start',
    stream.path,
    '--format',
    'ts',
    '--segments',
    '2m',
    '--label',
    'mission=a,b',
    '--label',
    'channel=EO',
  );
  expect(started.stdout).toMatch(/^state +waiting$/m);
  expect((await stream.status()).settings).toMatchObject({
    format: 'ts',
    segmentSeconds: 120,
    labels: { mission: 'a,b', channel: 'EO' },
  });
  expect((await record('stop', stream.path)).stdout).toMatch(/^state +stopped$/m);

  const id = await uploadRecording(server, { path: stream.path, seconds: 4 });
  expect((await record('list', '--path', stream.path, '--from', '10m')).stdout).toMatch(
    new RegExp(`^${id} +${stream.path} +\\S+ +0:00:04 .* H264\\+opus +complete +yes$`, 'm'),
  );
  const [, file] = /^Saved (test-\d+_[\d_-]+\.mp4), /.exec((await record('download', id)).stdout);
  expectFaithful(await examine(join(cwd, file)), { count: 120 });
  expect(await record('download', stream.path)).toMatchObject({
    code: 6,
    stderr: expect.stringContaining('is there already'),
  });
  expect(await record('download', id, '--output', 'no/such/file.mp4')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot write'),
  });
  expect((await record('delete', id)).code).toBe(0);
  expect([(await record('download', id, '--output', 'gone.mp4')).code, existsSync(join(cwd, 'gone.mp4'))]).toEqual([
    5,
    false,
  ]);
});
