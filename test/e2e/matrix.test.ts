// Every input against every output, through the whole server. Programs that are not ours send, and decode.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findTool } from '../../scripts/test-tools.ts';
import { expectPictures, launchChromium, openClient } from '../clients/browser.ts';
import { copyWithFfmpeg8 } from '../clients/ffmpeg-8.ts';
import { ffmpeg, numberedPictures } from '../harness/clips.ts';
import { EVERY_CASE } from '../harness/every-case.ts';
import { BEEP, examine, FLASH, upTo } from '../harness/flash-and-beep.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { scratch } from '../harness/per-test.ts';
import { run, temporaryDirectory } from '../harness/process.ts';
import { prepareClip, publishClip, recorded } from '../harness/recordings.ts';
import { startServer } from '../harness/server.ts';

const CLIP_SECONDS = 20;
const READ_SECONDS = 2;
/** From zero, since FFmpeg prints times to six digits. */
const READING = `-start_at_zero -analyzeduration 1000000 -t ${READ_SECONDS}`.split(' ');
/** libsrt's own 3 s may not do while many programs start. */
const SRT_PATIENCE = 'connect_timeout=15000';
/** More would fill two cores, and a publisher that is kept waiting sends its tracks out of step. */
const INPUTS_AT_ONCE = 2;
/** FFmpeg 8's WHIP client now and then stalls as it connects, and never sends. */
const ONCE_MORE = { retry: 1 };
const BEEP_HZ = 1_000;

const clips = temporaryDirectory();
const clip = (name) => join(clips.path, name);
let server;
let chromium;

beforeAll(async () => {
  const starting = Promise.all([startServer(['--max-transcodes', '8']), launchChromium()]);
  const outputs = {
    // x264's defaults: High profile, B-frames, and a keyframe in 250 pictures.
    'usual.mp4': '-c:v libx264 -c:a aac -aac_coder fast -ar 44100',
    'webrtc.mkv': '-c:v libx264 -preset ultrafast -g 30 -c:a libopus -compression_level 0 -ac 2',
    'h265.mp4': '-an -c:v libx265 -preset ultrafast -x265-params log-level=none',
  };
  const encodings = Object.entries(outputs).flatMap(([name, codecs]) => [
    `-t ${CLIP_SECONDS} ${FLASH} ${codecs}`,
    [clip(name)],
  ]);
  ffmpeg([numberedPictures('160x96'), BEEP, ...encodings]);
  [server, chromium] = await starting;
});
afterAll(() => Promise.all([server?.stop(), chromium?.close(), clips.remove()]));

const MUXERS = { srt: '-f mpegts', rtmp: '-f flv', rtsp: '-f rtsp', udp: '-f mpegts' };

function start(command, args) {
  const publisher = run(command, args);
  const close = () => publisher.stop('SIGKILL');
  onTestFinished(close);
  return { close };
}

/** Debian's FFmpeg. It takes each track from the file that is named for it. */
const sendWithFfmpeg = (files, options) => (url, protocol) => {
  const inputs = files.flatMap((name) => ['-re', '-i', clip(name)]);
  return start(findTool('ffmpeg'), ['-nostdin', ...inputs, ...`${options} ${MUXERS[protocol]}`.trim().split(' '), url]);
};

/** The file is made at once, since that would hold up a publisher in this process. */
function sendWithFfmpeg8(files, options) {
  const file = join(scratch(), 'clip.mkv');
  ffmpeg([...files.map((name) => ['-i', clip(name)]), options, [file]]);
  return (url) => start(process.execPath, ['test/clients/ffmpeg-8-publisher.ts', file, url]);
}

const overEach = (send) => Object.fromEntries(Object.keys(MUXERS).map((protocol) => [protocol, send]));

function sendersOfH264(options) {
  return {
    whip: sendWithFfmpeg8(['webrtc.mkv'], options),
    ...overEach(sendWithFfmpeg(['usual.mp4'], options)),
  };
}

function sendersOfH265() {
  const source = [['h265.mp4', 'usual.mp4'], '-map 0:v -map 1:a -c copy'];
  const frames = prepareClip('H265', { seconds: CLIP_SECONDS, size: '160x96' });
  return {
    whip: (whip) => publishClip({ whip }, frames),
    ...overEach(sendWithFfmpeg(...source)),
    rtmp: sendWithFfmpeg8(...source),
  };
}

// The first row is whole. Of the others, the suite runs the inputs in `inSuite`, and the proofs run all.
test.for([
  { name: 'H.264 with B-frames, and AAC', senders: () => sendersOfH264('-c copy') },
  { name: 'H.265 and AAC', senders: sendersOfH265, needsFfmpeg8: true, inSuite: ['whip', 'rtmp'] },
  { name: 'sound alone', senders: () => sendersOfH264('-vn -c copy'), hasVideo: false, inSuite: ['whip', 'srt'] },
  { name: 'pictures alone', senders: () => sendersOfH264('-an -c copy'), hasAudio: false, inSuite: ['rtmp', 'udp'] },
  {
    name: "FFmpeg's default codecs",
    senders: () => overEach(sendWithFfmpeg(['usual.mp4'], '')),
    inSuite: ['srt', 'rtsp'],
  },
])(
  '$name: every input plays at every output',
  ONCE_MORE,
  async ({ senders, hasVideo = true, hasAudio = true, needsFfmpeg8, inSuite }) => {
    const inputs = Object.entries(senders()).filter(([input]) => EVERY_CASE || (inSuite?.includes(input) ?? true));
    const browser = await openClient(chromium, server);

    /** It decodes without a complaint, no picture is missing, and each beep is within 40 ms of its flash. */
    function expectWhole({ complaints, numbers, beepsAtMs, lagsMs }) {
      expect(complaints).toEqual([]);
      expect(numbers).toEqual(hasVideo ? upTo(numbers[0] + Math.max(45, numbers.length), numbers[0]) : []);
      expect(beepsAtMs.length > 0, 'beeps').toBe(hasAudio);
      expect(lagsMs.length > 0, 'flashes with beeps').toBe(hasVideo && hasAudio);
      expect(lagsMs.filter((lagMs) => !(Math.abs(lagMs) <= 40))).toEqual([]);
    }
    const read = async (url) => expectWhole(await examine(url, READING));

    const outputs = {
      async whep({ whep }) {
        const viewer = await browser.watch(whep);
        if (hasVideo) await expectPictures(viewer);
        if (hasAudio) await expect.poll(async () => Math.abs((await viewer.pitch()) - BEEP_HZ)).toBeLessThan(30);
        await viewer.close();
      },
      srt: ({ srt }) => read(`${srt}&${SRT_PATIENCE}`),
      rtmp: async ({ rtmp }) =>
        needsFfmpeg8
          ? expectWhole(await examine(await copyWithFfmpeg8(rtmp, join(scratch(), 'a.mkv'), { seconds: READ_SECONDS })))
          : read(rtmp),
      rtsp: ({ rtsp }) => read(rtsp),
    };
    async function recording({ recorder }) {
      await recorder.stop();
      const [made] = await recorder.uploaded();
      const verdict = await examine(await recorder.download(made));
      // It may have stopped between a picture and the B-frames that are shown before it.
      expectWhole({ ...verdict, numbers: verdict.numbers.slice(0, -3) });
    }

    async function row([input, send]) {
      const stream = await newStream();
      const cell = async ([output, check]) => {
        const failure = (error) => `${error.message} ${JSON.stringify(error.actual) ?? ''}`;
        return [`${input} to ${output}`, await check(stream).then(() => 'plays', failure)];
      };
      const publisher = await send(stream.publish[input], input);
      const isSending = async () => (await server.sessions(stream.path))[0]?.statistics.bytesReceived > 0;
      await expect.poll(isSending, { timeout: 10_000 }).toBe(true);
      const played = [...(await Promise.all(Object.entries(outputs).map(cell))), await cell(['recording', recording])];
      await publisher.close();
      return played;
    }
    const cells = [];
    const lanes = upTo(INPUTS_AT_ONCE).map(async () => {
      while (inputs.length > 0) cells.push(...(await row(inputs.shift())));
    });
    await Promise.all(lanes);
    expect(Object.fromEntries(cells)).toEqual(Object.fromEntries(cells.map(([name]) => [name, 'plays'])));
  },
);

async function newStream() {
  const socket = await loopbackSocket();
  const { port } = socket.address();
  socket.close();
  const path = `${await server.newApp({ udp: [{ ports: port, stream: 'cam' }] })}/cam`;
  await expect.poll(async () => (await server.api('/inputs')).items.map((input) => input.path)).toContain(path);
  const [publish, play] = await Promise.all([server.issue('publish', path), server.issue('play', path)]);
  const recorder = recorded(server, { path, ...play.urls });
  await recorder.start();
  return { path, recorder, ...play.urls, publish: { ...publish.urls, udp: `udp://127.0.0.1:${port}?pkt_size=1316` } };
}
