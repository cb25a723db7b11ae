// Files as FFmpeg sees them through a whole server. DRIFT_SECONDS sets the length of the long run.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { ffmpeg, numberedPictures } from '../../harness/clips.ts';
import { examine, FLASH_AND_BEEP, upTo } from '../../harness/flash-and-beep.ts';
import { run, temporaryDirectory } from '../../harness/process.ts';
import { millrace, startRelayProcess, startServer } from '../../harness/server.ts';
import { everyKindOfTrack, framesIn } from '../../harness/ts-clients.ts';

const DRIFT_SECONDS = Number(process.env.DRIFT_SECONDS ?? 240);
const FRAMES = 60;
const [media, data] = [temporaryDirectory(), temporaryDirectory()];
const at = (name) => [join(media.path, name)];
const start = () => startServer(['--media-dir', media.path], { dataDir: data.path });
const H264 = '-t 2 -c:v libx264 -preset veryfast -g 30 -c:a aac';

const everyTrack = everyKindOfTrack();

let server;
beforeAll(async () => {
  const [, , flash] = FLASH_AND_BEEP;
  ffmpeg([...FLASH_AND_BEEP, `${H264} -ar 44100`, at('a.mp4'), `${flash} ${H264} -s 480x270`, at('large.ts')]);
  ffmpeg([...FLASH_AND_BEEP, '-t 2 -c:v libvpx -deadline realtime -cpu-used 8 -g 30 -c:a libopus', at('a.webm')]);
  ffmpeg([numberedPictures('1280x720'), '-t 8 -c:v libx264 -preset ultrafast -g 30 -b:v 12M', at('heavy.mp4')]);
  server = await start();
});
afterAll(async () => {
  await server?.stop();
  for (const directory of [media, data]) directory.remove();
});

const inputsOf = async (path) => (await server.client.listInputs({ path })).items;
const streamOf = (play, more) =>
  server.streamIn({ files: [{ stream: 'cam', play, loop: true, ...more }], publisherWaitMs: 1_000 });
const skipsIn = (numbers, length = FRAMES) =>
  numbers.filter((number, place) => place > 0 && number !== (numbers[place - 1] + 1) % length);

function copy(url, seconds, name) {
  const [file] = at(name);
  const args = ['-y', '-v', 'error', '-i', url, ...`-t ${seconds} -map 0 -c copy`.split(' '), file];
  return { file, ...run(findTool('ffmpeg'), args, { timeout: 70_000, killSignal: 'SIGKILL' }) };
}

/** FFmpeg's decoder would count its time anew at each change of size. */
async function capture(url, seconds) {
  const { file, exited } = copy(url, seconds, 'seen.ts');
  await exited;
  return file;
}

test('a long loop keeps to the clock, and its sound to its picture', {
  timeout: 1000 * (DRIFT_SECONDS + 90),
}, async () => {
  const { rtmp } = await streamOf('a.mp4');
  const args = `-v error -select_streams v -show_entries packet=dts_time -of csv=p=0 -read_intervals %+${DRIFT_SECONDS}`;
  const probe = run('stdbuf', ['-oL', 'ffprobe', ...args.split(' '), rtmp]);
  const latesMs = [];
  probe.child.stdout.on('data', (lines) =>
    latesMs.push(performance.now() - 1000 * Number.parseFloat(`${lines}`.trim().split('\n').at(-1))),
  );
  const { numbers, timesMs, lagsMs, complaints } = await examine(rtmp, ['-t', `${DRIFT_SECONDS}`]);
  await probe.exited;
  const [early, late] = [latesMs.slice(100, 400), latesMs.slice(-300)].map((some) =>
    Math.min(...some.filter(Number.isFinite)),
  );
  const figures = {
    loops: numbers.length / FRAMES,
    driftMs: late - early,
    stampErrorMs: timesMs.at(-1) - timesMs[0] - ((numbers.length - 1) * 1000) / 30,
    lagsMs: [Math.min(...lagsMs), Math.max(...lagsMs)],
  };
  console.log(figures);
  expect([complaints, skipsIn(numbers)]).toEqual([[], []]);
  expect(lagsMs.length).toBeGreaterThan(DRIFT_SECONDS - 5);
  expect([figures.driftMs, figures.stampErrorMs, ...figures.lagsMs].filter((ms) => !(Math.abs(ms) < 25))).toEqual([]);
});

test.each(['srt', 'hls'])('a list of two sizes with a bad file between them plays over %s', async (protocol) => {
  writeFileSync(...at('bad.mp4'), readFileSync(...at('a.mp4')).subarray(0, 5_000));
  const { path, ...urls } = await streamOf(['a.mp4', 'bad.mp4', 'large.ts']);
  const { numbers, sizes } = await examine(await capture(urls[protocol], 7));
  expect([sizes.sort(), numbers.length > 2 * FRAMES, skipsIn(numbers)]).toEqual([['320x180', '480x270'], true, []]);
  expect(await inputsOf(path)).toMatchObject([
    { state: 'live', detail: expect.stringContaining('bad.mp4 is damaged') },
  ]);
});

test('WebM loops in sync over RTSP', async () => {
  const { numbers, lagsMs } = await examine((await streamOf('a.webm')).rtsp, '-rtsp_transport tcp -t 7'.split(' '));
  expect([numbers.length > 3 * FRAMES, skipsIn(numbers)]).toEqual([true, []]);
  expect(lagsMs.filter((lagMs) => !(Math.abs(lagMs) < 40))).toEqual([]);
});

test('every track of a transport stream comes out in each round, KLV too', async () => {
  writeFileSync(...at('every.ts'), everyTrack.bytes);
  const { srt } = await streamOf('every.ts');
  const seen = framesIn(await capture(srt, 9));
  const rounds = everyTrack.frames.map((sums, track) => seen[track].filter((sum) => sum === sums[5]).length);
  expect(rounds.slice(1).map((count) => count >= 3)).toEqual([true, true, true, true]);
});

test('a recording that is only in the bucket plays on another relay', async () => {
  const app = await server.newApp({
    files: [{ stream: 'cam', play: 'heavy.mp4', alwaysOn: true }],
    record: [{ streams: 'cam' }],
  });
  const recordings = async () => (await server.client.listRecordings({ path: `${app}/cam` })).items;
  await expect.poll(recordings).toMatchObject([{ uploaded: true }]);
  const relay = await startRelayProcess(server.url, 'other');
  onTestFinished(() => relay.stop());
  const { path, rtmp } = await streamOf({ recording: (await recordings())[0].id }, { relay: 'other' });
  const { numbers } = await examine(rtmp, ['-t', '10']);
  expect([numbers.length > 250, skipsIn(numbers, 240)]).toEqual([true, []]);
  expect(await inputsOf(path)).toMatchObject([{ relay: 'other', state: 'live', round: 2 }]);
});

test.each(['first', 'second'])('a fallback on two relays gives way to a publisher at the %s', async (which) => {
  const relay = await startRelayProcess(server.url, `beside-${which}`, ['--media-dir', media.path]);
  onTestFinished(() => relay.stop());
  const { path, rtmp } = await server.streamIn({ fallback: { play: 'a.mp4' } });
  const { urls } = await server.issue('publish', path);
  const portsOf = async (id) => (await server.client.listRelays({})).items.find((each) => each.id === id).listeners;
  const rtmpAt = async (id, url) =>
    url.replace(/:\d+\//, `:${(await portsOf(id)).find(({ protocol }) => protocol === 'rtmp').port}/`);
  const ids = { first: 'local', second: `beside-${which}` };
  const viewers = [copy(await rtmpAt(ids.first, rtmp), 60, 'first.ts')];
  await expect.poll(() => inputsOf(path)).toMatchObject([{ kind: 'fallback', state: 'live' }]);
  viewers.push(copy(await rtmpAt(ids.second, rtmp), 60, 'second.ts'));
  await expect.poll(() => server.sessions(path)).toHaveLength(2);
  expect(new Set((await server.sessions(path)).map(({ relay }) => relay)).size).toBe(2);
  const sending = [
    '-v',
    'error',
    '-re',
    '-i',
    ...at('large.ts'),
    ...'-c copy -f flv'.split(' '),
    await rtmpAt(ids[which], urls.rtmp),
  ];
  expect(await run(findTool('ffmpeg'), sending).exited).toBe(0);
  await expect.poll(async () => (await inputsOf(path))[0]?.bytes).toBeGreaterThan(100_000);
  for (const { file, stop } of viewers) {
    await stop('SIGINT');
    const widths =
      `${execFileSync('ffprobe', [...'-v quiet -select_streams v -show_entries frame=width'.split(' '), file])}`
        .match(/\d+/g)
        .filter((width) => width > 100);
    expect(widths.filter((width, place) => width !== widths[place - 1])).toEqual(['320', '480', '320']);
  }
});

test('"publish" sends every frame, in sync, through its conversions', async () => {
  const { path, whip } = await server.streamIn({ record: [{ streams: '*' }] });
  expect(await millrace(['publish', ...at('a.mp4'), whip]).exited).toBe(0);
  const recordings = async () => (await server.client.listRecordings({ path })).items;
  await expect.poll(recordings).toMatchObject([{ uploaded: true }]);
  const download = await server.client.downloadRecording({ id: (await recordings())[0].id });
  writeFileSync(...at('sent.mp4'), Buffer.from(await download.arrayBuffer()));
  const { numbers, lagsMs } = await examine(...at('sent.mp4'));
  // A decoder of B-frames keeps the last two pictures.
  expect(numbers).toEqual(upTo(Math.max(FRAMES - 2, numbers.length)));
  expect(lagsMs.filter((lagMs) => !(Math.abs(lagMs) < 60))).toEqual([]);
});

test('once is once for viewers that come later, and across a restart', async () => {
  const [watched, cut] = await Promise.all([
    streamOf('a.mp4', { loop: false }),
    streamOf(Array(20).fill('a.mp4'), { loop: false, alwaysOn: true }),
  ]);
  expect((await examine(watched.rtmp)).numbers).toEqual(upTo(FRAMES));
  await expect.poll(() => inputsOf(cut.path)).toMatchObject([{ state: 'live' }]);
  await server.stop('SIGINT');
  server = await start();
  for (const { path } of [watched, cut])
    expect((await examine((await server.issue('play', path)).urls.rtmp)).numbers).toEqual([]);
  expect([await inputsOf(watched.path), await inputsOf(cut.path)]).toMatchObject([
    [{ state: 'finished' }],
    [{ state: 'interrupted' }],
  ]);
  expect(await millrace(['replay', cut.path, '--data-dir', data.path]).exited).toBe(0);
  await expect.poll(() => inputsOf(cut.path)).toMatchObject([{ state: 'live', item: 'a.mp4' }]);
});
