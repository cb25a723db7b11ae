import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { remuxWithFfmpeg8 } from '../../../test/clients/ffmpeg-remux.ts';
import { ffmpeg } from '../../../test/harness/clips.ts';
import { run, temporaryDirectory } from '../../../test/harness/process.ts';
import { dial, freePort, listenOnce, until } from '../../../test/harness/rtmp-peers.ts';
import { CHUNK_BYTES } from './chunk-writer.ts';
import { chunkMedia, chunkMetadata } from './player-chunks.ts';

const FRAMES = 10;
const CLIPS = {
  // Noise makes the keyframe longer than a chunk.
  'H264.flv': '-vf scale=320:240,noise=alls=100 -c:v libx264 -preset veryfast -qp 10 -c:a aac',
  'H265.mp4': '-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none -c:a libopus',
  'AV1.mp4': '-c:v libaom-av1 -usage realtime -cpu-used 8 -c:a libmp3lame',
  'VP9.mkv': '-c:v libvpx-vp9 -deadline realtime -c:a libopus',
};
const directory = temporaryDirectory();
const clip = (name) => join(directory.path, name);
const framesOf = ({ media }, codec) => media.filter((tag) => tag.type === 'frame' && tag.codec === codec);
/** Decodes, and prints the time and a checksum of every frame. */
const DECODE = '-xerror -map 0:v -map 0:a -fps_mode passthrough -f framecrc -';
const checksums = (text, stream) =>
  [...String(text).matchAll(new RegExp(`^${stream},.*(0x\\w+)`, 'gm'))].map((match) => match[1]);
let original;

beforeAll(() => {
  const inputs = `-f lavfi -i testsrc2=s=64x64:r=25:d=${FRAMES / 25} -f lavfi -i sine=d=${FRAMES / 25}`;
  ffmpeg([inputs, ...Object.entries(CLIPS).flatMap(([name, options]) => [options, [clip(name)]])]);
  original = ffmpeg([['-i', clip('H264.flv')], DECODE]);
});
afterAll(directory.remove);

function startFfmpeg(...args) {
  const child = run(findTool('ffmpeg'), [
    '-nostdin',
    '-v',
    'error',
    ...args.flatMap((arg) => (Array.isArray(arg) ? arg : arg.split(' '))),
  ]);
  onTestFinished(() => child.stop('SIGKILL'));
  return child;
}

async function takePublisher(publishTo) {
  const { url, requested } = await listenOnce();
  const finished = publishTo(url);
  const peer = await requested();
  peer.session.accept();
  await Promise.all([finished, peer.disconnected]);
  return peer;
}

async function servePlayer({ metadata, media }, playFrom) {
  const { url, requested } = await listenOnce();
  const finished = playFrom(url);
  const { session } = await requested();
  session.accept();
  session.send(chunkMetadata(metadata[0]));
  for (const tag of media) session.send(chunkMedia(tag, tag.timestampMs));
  session.close();
  return finished;
}

async function expectOriginal(player) {
  expect(await player.exited, player.output.stderr).toBe(0);
  expect(checksums(player.output.stdout, 0)).toHaveLength(FRAMES);
  for (const stream of [0, 1]) expect(checksums(player.output.stdout, stream)).toEqual(checksums(original, stream));
}

test.each([0xffffff, 2 ** 31])('FFmpeg publishes H.264 and AAC across %d ms, and plays them back', async (edgeMs) => {
  const options = `-c copy -output_ts_offset ${(edgeMs - 100) / 1_000} -f flv`;
  const publisher = await takePublisher(
    (url) => startFfmpeg(['-i', clip('H264.flv')], options, `${url}/live/cam?token=a`).exited,
  );
  expect(publisher).toMatchObject({
    requests: [
      { action: 'publish', app: 'live', streamKey: 'cam?token=a', tcUrl: expect.stringMatching(/^rtmp:.*\/live$/) },
    ],
    metadata: [{ video: { codec: 'H264', width: 320, frameRate: 25 }, audio: { codec: 'AAC', sampleRateHz: 44_100 } }],
    skipped: [],
    closings: [undefined],
  });
  const frames = framesOf(publisher, 'H264');
  const [{ timestampMs: firstMs, data }] = frames;
  expect(data.length).toBeGreaterThan(CHUNK_BYTES);
  expect(frames.map(({ timestampMs }) => timestampMs - firstMs)).toEqual(
    Array.from({ length: FRAMES }, (_, place) => 40 * place),
  );
  expect([firstMs < edgeMs, frames.at(-1).timestampMs > edgeMs]).toEqual([true, true]);
  expect(new Set(frames.map((frame) => frame.compositionOffsetMs)).size).toBeGreaterThan(1);

  await expectOriginal(await servePlayer(publisher, (url) => startFfmpeg(`-i ${url}/live/cam ${DECODE}`)));
});

test.each([
  ['PCMA', 'pcm_alaw'],
  ['PCMU', 'pcm_mulaw'],
])('FFmpeg publishes %s alone', async (codec, encoder) => {
  const options = `-f lavfi -i sine=d=0.1:r=8000 -c:a ${encoder} -f flv`;
  const publisher = await takePublisher((url) => startFfmpeg(`${options} ${url}/live/cam`).exited);
  expect(publisher.metadata).toMatchObject([{ video: undefined, audio: { codec, sampleRateHz: 8_000 } }]);
  expect(Buffer.concat(framesOf(publisher, codec).map(({ data }) => data))).toHaveLength(800);
});

test('FFmpeg shows the reason for a refusal', async () => {
  const { url, requested } = await listenOnce();
  const publisher = startFfmpeg(['-i', clip('H264.flv')], `-c copy -f flv ${url}/live/cam`);
  (await requested()).session.refuse('The name is taken.');
  expect(await publisher.exited).not.toBe(0);
  expect(publisher.output.stderr).toContain('The name is taken.');
});

test('a client plays from a listening FFmpeg, and publishes to another', async () => {
  async function meet(action, start) {
    const port = await freePort();
    const tcUrl = `rtmp://127.0.0.1:${port}/live`;
    const server = start(`${tcUrl}/cam`);
    return [server, await dial(port, { action, app: 'live', streamKey: 'cam', tcUrl })];
  }
  // It loops, since an FFmpeg that exits resets the connection and loses what it had still to send.
  const [, player] = await meet('play', (url) =>
    startFfmpeg('-readrate 5 -stream_loop -1', ['-i', clip('H264.flv')], `-c copy -f flv -listen 1 ${url}`),
  );
  const counts = { H264: FRAMES, AAC: checksums(original, 1).length };
  await until(() => Object.entries(counts).every(([codec, count]) => framesOf(player, codec).length >= count));
  player.socket.destroy();
  const firstRound = player.media.filter((tag) => framesOf(player, tag.codec).indexOf(tag) < counts[tag.codec]);

  const [sink, publisher] = await meet('publish', (url) =>
    startFfmpeg(`-listen 1 -i ${url} ${DECODE.replace('-xerror ', '')}`),
  );
  await until(() => publisher.started);
  publisher.session.sendMetadata(player.metadata[0]);
  for (const tag of firstRound) publisher.session.sendMedia(tag, tag.timestampMs);
  publisher.session.close();
  publisher.socket.end();
  await expectOriginal(sink);
});

test.each([
  ['H265', 'opus', 'H265.mp4'],
  ['AV1', 'MP3', 'AV1.mp4'],
  ['VP9', 'opus', 'VP9.mkv'],
])('FFmpeg 8 publishes %s and %s, and plays them back', async (video, audio, name) => {
  // The key's extension is what tells FFmpeg the format.
  const publisher = await takePublisher((url) => remuxWithFfmpeg8(clip(name), `${url}/live/cam.flv`));
  expect(publisher.metadata).toMatchObject([{ video: { codec: video }, audio: { codec: audio } }]);
  expect(framesOf(publisher, video).map(({ keyframe }) => keyframe)).toEqual([true, ...Array(FRAMES - 1).fill(false)]);

  const copy = await servePlayer(publisher, (url) => remuxWithFfmpeg8(`${url}/live/cam`, clip(`copy-${video}.mkv`)));
  const decoded = ffmpeg([['-i', copy, '-i', clip(name)], `-map 1:v ${DECODE}`]);
  expect(checksums(decoded, 1)).toHaveLength(FRAMES);
  expect(checksums(decoded, 1)).toEqual(checksums(decoded, 0));
  expect(checksums(decoded, 2)).toHaveLength(framesOf(publisher, audio).length);
});
