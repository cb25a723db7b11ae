// Recordings of what does not come over WebRTC, and those that an earlier release left.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { examine, expectFaithful } from '../harness/flash-and-beep.ts';
import { framesOf, uploadRecording } from '../harness/offline-recording.ts';
import { scratch } from '../harness/per-test.ts';
import { ROOT } from '../harness/process.ts';
import { recorded } from '../harness/recordings.ts';
import { startRelayProcess, startServer } from '../harness/server.ts';
import { cuesIn, withTelemetry } from '../harness/telemetry.ts';
import { demux } from '../harness/transport-streams.ts';
import { everyKindOfTrack, framesIn, srtLiveTransmit } from '../harness/ts-clients.ts';

const clip = everyKindOfTrack();
let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

/** For each track of a file, whether FFmpeg finds in it the frames of the same track of the clip. */
const tracksKeptIn = (path) => framesIn(path).map((sums, track) => sums.join().includes(clip.frames[track].join()));

async function recordOverSrt(format) {
  const stream = recorded(server, await server.streamIn({ publish: { access: 'open' } }));
  await stream.start({ format });
  const { port } = (await server.api('/relays')).items[0].listeners.find(({ protocol }) => protocol === 'srt');
  const url = `srt://127.0.0.1:${port}?streamid=publish:${stream.path}&conntimeo=30000`;
  const sender = srtLiveTransmit({ onTestFinished }, 'file://con', url);
  await expect.poll(() => server.sessions(stream.path)).toMatchObject([{ state: 'connected' }]);
  sender.child.stdin.write(clip.bytes);
  // It keeps the last few packets back, waiting for more.
  const bytesReceived = async () => (await server.sessions(stream.path))[0].statistics.bytesReceived;
  await expect.poll(bytesReceived).toBeGreaterThan(0.9 * clip.bytes.length);
  await expect.poll(stream.state).toBe('running');
  const { detail } = await stream.status();
  await stream.stop();
  const [recording] = await stream.uploaded();
  const file = await stream.segmentFile(recording, (await stream.segments(recording))[0]);
  return { detail, recording, file, download: await stream.download(recording) };
}

test('a TS recording keeps every audio track and both kinds of KLV, and its MP4 keeps the audio tracks', async () => {
  const { recording, file, download } = await recordOverSrt('ts');
  const tracks = [
    { codec: 'H264' },
    { codec: 'AAC', language: 'eng' },
    { codec: 'MP2', language: 'fin' },
    { codec: 'KLV' },
    { codec: 'KLV' },
  ];
  expect(recording.tracks).toMatchObject(tracks);
  expect(tracksKeptIn(file)).toEqual([true, true, true, true, true]);
  const written = demux(readFileSync(file)).all('tracks')[0].tracks;
  expect(written).toMatchObject(tracks);
  expect(written.slice(3).map(({ synchronous }) => synchronous)).toEqual([false, true]);
  const { complaints, numbers } = await examine(download);
  expect([complaints, numbers.length >= clip.frames[0].length, framesIn(download).length]).toEqual([[], true, 3]);
});

test('an MP4 recording says what only TS would have kept', async () => {
  const { detail, file } = await recordOverSrt('mp4');
  expect(detail).toMatch(/^Only the format ts would also keep: .*KLV/);
  expect(tracksKeptIn(file)[0]).toBe(true);
});

test('an HLS recording keeps the KLV, and not the second audio track', async () => {
  const { detail, recording, file } = await recordOverSrt('hls');
  expect(recording.tracks.map(({ codec }) => codec)).toEqual(['H264', 'AAC', 'KLV', 'KLV']);
  expect([detail, tracksKeptIn(file)[0]]).toEqual(['Only the format ts would also keep: MP2.', true]);
});

test.each(['ts', 'hls'])(
  "the KLV of a stored %s recording is a track of subtitles, at the app's interval",
  async (format) => {
    const stream = recorded(server, await server.streamIn({ klvSamplingMs: 830 }));
    const settings = { format, segmentSeconds: 2 };
    await uploadRecording(server, { path: stream.path, settings, frames: withTelemetry(framesOf()) });
    const textOf = async (url) => (await fetch(url)).text();
    const entry = await textOf(stream.dvr);
    expect(entry).toMatch(/STREAM-INF:.*,SUBTITLES="klv"\n/);
    const subtitles = new URL(/TYPE=SUBTITLES,GROUP-ID="klv".*URI="(.+)"/.exec(entry)[1], stream.dvr);
    const parts = (await textOf(subtitles)).match(/^[^#].*/gm).map((uri) => new URL(uri, subtitles));
    // Packet 25 is damaged, and so is 75. The cue at 1667 ms is in two files of the recording.
    expect((await Promise.all(parts.map(textOf))).map(cuesIn)).toEqual([
      [
        [0, 830, '0'],
        [867, 830, '26'],
        [1667, 830, '50'],
      ],
      [
        [1667, 830, '50'],
        [2533, 830, '76'],
        [3333, 830, '100'],
      ],
    ]);
    await server.setApp(stream.address.app, { klvSamplingMs: 0 });
    await expect.poll(() => textOf(stream.dvr)).not.toContain('SUBTITLES');
  },
);

// The fixture is the recording directory of the relay "earlier", of the last release with that format, when it was
// killed: three seconds in each format, in one closed segment and one open. Today's code cannot make it again.
test('recordings with an index of format 1 are mended, uploaded and played whole', async () => {
  const directory = scratch();
  execFileSync('tar', ['-xzf', join(ROOT, 'test/fixtures/index-format-1.tar.gz'), '-C', directory]);
  const relay = await startRelayProcess(server.url, 'earlier', ['--recording-dir', directory]);
  onTestFinished(() => relay.stop());
  const check = async (format) => {
    const stream = recorded(server, await server.newStream(`live/${format}`));
    const [recording] = await stream.uploaded();
    expect(recording).toMatchObject({ format, state: 'interrupted', segments: 2 });
    const hls = `${stream.dvr}&recording=${recording.id}`;
    for (const input of [await stream.download(recording), hls]) expectFaithful(await examine(input), { count: 89 });
  };
  await Promise.all(['mp4', 'webm', 'ts', 'flv', 'hls'].map(check));
});
