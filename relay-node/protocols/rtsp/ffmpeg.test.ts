import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { run, temporaryDirectory } from '../../../test/harness/process.ts';
import { listenForRtsp } from '../../../test/harness/rtsp-peers.ts';
import { aacDepacketizer, aacParameters, packetizeAac } from '../../codecs/aac-rtp.ts';
import { parseRtp, serializeRtp } from '../rtp/packet.ts';

// The clip is small enough to wait whole in a socket's buffer, and outlasts the frames that are compared.
const CLIP_PICTURES = 30;
const COMPARED = { v: 12, a: 24 };
const AAC_UNIT_SAMPLES = 1024;
const directory = temporaryDirectory();
const clip = join(directory.path, 'clip.flv');
const words = (text) => text.split(' ');
let original;

const start = (...args) => run('ffmpeg', [...words('-v error -nostdin -y -threads 1'), ...args]);

function ffmpeg(...args) {
  const running = start(...args);
  onTestFinished(() => running.stop('SIGKILL'));
  return running;
}

async function succeeds({ exited, output }) {
  if ((await exited) !== 0) throw new Error(output.stderr);
}

/** The checksums of the first pictures and the first sounds. */
async function decode(launch, ...input) {
  const outputs = Object.entries(COMPARED).map(([kind, count]) => [
    ...words(`-map 0:${kind} -frames:${kind} ${count} -vsync passthrough -f framemd5`),
    join(directory.path, kind),
  ]);
  await succeeds(launch(...input, ...outputs.flat()));
  return outputs.map((output) => readFileSync(output.at(-1), 'utf8').match(/\w{32}$/gm));
}

beforeAll(async () => {
  const sources = '-f lavfi -i testsrc2=size=96x64:rate=15:duration=2 -f lavfi -i sine=duration=2';
  await succeeds(start(...words(`${sources} -c:v libx264 -c:a aac -b:a 32k`), clip));
  original = await decode(start, '-i', clip);
});
afterAll(directory.remove);

test.each([
  { publishOver: 'tcp', playOver: 'udp', flags: [], encodingName: 'MPEG4-GENERIC', maxPayloadBytes: 1200 },
  { publishOver: 'udp', playOver: 'tcp', flags: [], encodingName: 'MPEG4-GENERIC', maxPayloadBytes: 60 },
  {
    publishOver: 'tcp',
    playOver: 'tcp',
    flags: ['-rtpflags', 'latm'],
    encodingName: 'MP4A-LATM',
    maxPayloadBytes: 1200,
  },
])(
  'what FFmpeg publishes over $publishOver with $encodingName, it decodes unchanged over $playOver',
  async ({ publishOver, playOver, flags, encodingName, maxPayloadBytes }) => {
    const [admitted, pictures, units] = [[], [], []];
    let video, audio, depacketizer;
    const origin = await listenForRtsp({
      decide(request, session) {
        if (!request.credential) return session.refuse(0, 401, 'Who is it?');
        admitted.push(request);
        if (request.action === 'play') return session.accept(0, [video, audio]);
        const [, published] = request.tracks;
        depacketizer = aacDepacketizer(published.encodingName, published.parameters);
        video = request.tracks[0];
        audio = { ...published, encodingName: 'MPEG4-GENERIC', parameters: aacParameters(depacketizer.config) };
        session.accept(0);
      },
      onRtp: (track, bytes) =>
        track === video ? pictures.push(bytes) : units.push(...depacketizer.push(parseRtp(bytes))),
      onStarted(_tracks, sendRtp) {
        if (admitted.at(-1).action !== 'play') return;
        for (const bytes of pictures) sendRtp(video, bytes);
        for (const [index, { firstUnit, ...payload }] of packetizeAac(units, maxPayloadBytes).entries()) {
          const header = { payloadType: audio.payloadType, ssrc: 1, extensions: [], sequenceNumber: index + 1 };
          sendRtp(audio, serializeRtp({ ...header, ...payload, timestamp: (firstUnit + 1) * AAC_UNIT_SAMPLES }));
        }
      },
    });
    const url = `${origin}/live/cam?token=a/b`;
    const signed = url.replace('//', '//ann:p%40ss@');

    await succeeds(ffmpeg('-i', clip, ...flags, ...words(`-c copy -f rtsp -rtsp_transport ${publishOver}`), signed));
    await expect.poll(() => pictures.filter((bytes) => parseRtp(bytes).marker).length).toBe(CLIP_PICTURES);
    await expect.poll(() => units.length).toBeGreaterThan(2 * COMPARED.a);
    const played = await decode(
      ffmpeg,
      ...words(`-analyzeduration 1 -fpsprobesize 0 -rtsp_transport ${playOver} -i`),
      signed,
    );

    expect(played.map(({ length }) => length)).toEqual([COMPARED.v, COMPARED.a]);
    expect(played).toEqual(original);
    const credential = { scheme: 'basic', username: 'ann', password: 'p@ss' };
    expect(admitted).toMatchObject([
      { action: 'publish', url, credential, tracks: [{ encodingName: 'H264' }, { encodingName, clockRate: 44_100 }] },
      { action: 'play', url, credential },
    ]);
  },
);
