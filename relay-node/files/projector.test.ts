import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { decodeFrameNumbers, ffmpeg, joinAnnexB, numberedPictures, TONE } from '../../test/harness/clips.ts';
import { upTo } from '../../test/harness/flash-and-beep.ts';
import { temporaryDirectory } from '../../test/harness/process.ts';
import { cuesOf } from './cues.ts';
import { libraryOf } from './library.ts';
import { Projector } from './projector.ts';

const FRAMES = 75;
const FRAME_MS = 1000 / 30;
const directory = temporaryDirectory();
const media = join(directory.path, 'media');
const at = (name) => [join(media, name)];
const projector = new Projector(libraryOf(media), pino({ enabled: false }));

beforeAll(() => {
  mkdirSync(join(media, 'folder'), { recursive: true });
  const h264 = '-t 2.5 -c:v libx264 -preset veryfast -bf 3 -g 30 -c:a aac -movflags faststart';
  const vp8 = '-t 2.5 -c:v libvpx -deadline realtime -cpu-used 8 -c:a libopus';
  ffmpeg([
    numberedPictures('160x96'),
    TONE,
    h264,
    at('a.mp4'),
    vp8,
    at('a.webm'),
    '-t 1 -vn -c:a flac',
    at('flac.ogg'),
  ]);
  ffmpeg([
    ...['-i', at('a.mp4'), '-i', at('a.webm'), '-ss 0.5 -i', at('a.mp4')],
    ...['-map 0 -c copy -movflags frag_keyframe+empty_moov', at('folder/fragments.mp4'), '-map 0 -c copy', at('a.ts')],
    ...['-map 0 -c copy', at('tables-last.mov'), '-map 1:v -c copy', at('a.ivf'), '-map 1:a -c copy', at('a.ogg')],
    ...['-map 2 -c copy', at('edited.mp4')],
  ]);
});
afterAll(() => {
  projector.close();
  directory.remove();
});

async function read(...items) {
  const seen = { video: [], audio: [], data: [], problems: [] };
  const options = { signal: new AbortController().signal, onProblem: (detail) => seen.problems.push(detail) };
  for await (const { frame } of cuesOf({ items, loop: false }, projector, options)) seen[frame.track.kind].push(frame);
  return seen;
}

function changed(name, from, change) {
  writeFileSync(join(media, name), change(readFileSync(join(media, from))));
  return name;
}

function* unitsIn(data) {
  for (let start = 0; start < data.length; start += 4 + data.readUInt32BE(start))
    yield data.subarray(start + 4, start + 4 + data.readUInt32BE(start));
}

test.each([
  ['a.mp4', 'H264 AAC'],
  ['folder/fragments.mp4', 'H264 AAC'],
  ['tables-last.mov', 'H264 AAC'],
  ['a.ts', 'H264 AAC'],
  ['a.webm', 'VP8 opus'],
  [{ video: 'a.ivf', audio: 'a.ogg' }, 'VP8 opus'],
])('%j follows itself with no gap in picture or sound', async (item, codecs) => {
  const { video, audio, problems } = await read(item, item);
  expect([problems, `${video[0].track.codec} ${audio[0].track.codec}`]).toEqual([[], codecs]);
  const places = video.map(({ presentMs }) => Math.round(presentMs / FRAME_MS)).sort((a, b) => a - b);
  expect(places).toEqual(upTo(2 * FRAMES));
  expect(
    video.filter(({ decodeMs, presentMs }, place) => decodeMs > presentMs || decodeMs <= video[place - 1]?.decodeMs),
  ).toEqual([]);
  expect(Math.abs(audio.at(-1).presentMs + audio.at(-1).durationMs - 2 * FRAMES * FRAME_MS)).toBeLessThan(50);
});

test('FFmpeg decodes the pictures of one file after another', async () => {
  const { video } = await read('a.mp4', 'a.ts');
  const stream = joinAnnexB(video.flatMap(({ data }) => [...unitsIn(data)]));
  expect(decodeFrameNumbers('h264', stream)).toEqual([...upTo(FRAMES), ...upTo(FRAMES)]);
});

test('what an edit list hides passes in an instant, and has no sound', async () => {
  const { video, audio } = await read('edited.mp4');
  const shownMs = video.map(({ presentMs }) => presentMs).sort((a, b) => a - b);
  expect([shownMs.length, shownMs[15] < 50, Math.round((shownMs.at(-1) - shownMs[15]) / FRAME_MS)]).toEqual([
    FRAMES,
    true,
    59,
  ]);
  expect(Math.abs(audio.at(-1).presentMs - shownMs.at(-1))).toBeLessThan(50);
});

test('the jump between two transport streams in one file is closed', async () => {
  const { video } = await read(
    changed('twice.ts', 'a.ts', (bytes) => Buffer.concat([bytes.subarray(100), bytes, bytes])),
  );
  expect(video.length).toBeGreaterThanOrEqual(2 * FRAMES);
  expect(video.filter(({ decodeMs }, place) => decodeMs - video[place - 1]?.decodeMs > 200)).toEqual([]);
});

test('each bad file is named with its fault, and the list goes on', async () => {
  const outside = join(directory.path, 'outside.mp4');
  writeFileSync(outside, readFileSync(...at('a.mp4')));
  symlinkSync(outside, ...at('out.mp4'));
  symlinkSync(directory.path, ...at('up'));
  symlinkSync('a.ivf', ...at('within.ivf'));
  execFileSync('mkfifo', at('pipe.ts'));
  const half = (bytes) => bytes.subarray(0, bytes.length / 2);
  const faults = {
    'absent.mp4': 'is not in',
    '../outside.mp4': 'must not have ".."',
    [outside]: 'not an absolute path',
    'out.mp4': 'leads out of the media directory',
    'up/outside.mp4': 'leads out of the media directory',
    'pipe.ts': 'is a pipe',
    folder: 'is a folder',
    'flac.ogg': 'cannot be played|has no picture or sound',
    [changed('empty.mp4', 'a.mp4', () => '')]: 'is empty',
    [changed('page.mp4', 'a.mp4', () => '<html>Get the video here</html>')]: 'is not IVF, Ogg, MP4, WebM or MPEG-TS',
    [changed('half.mp4', 'a.mp4', half)]: 'is cut short, after 1',
    [changed('half.webm', 'a.webm', half)]: 'is cut short, after',
    [changed('half.ivf', 'a.ivf', half)]: 'is cut short, after',
    [changed('huge.ivf', 'a.ivf', (bytes) => bytes.fill(0xff, 32, 36))]: 'a frame claims 4294967295 bytes',
    [changed('timeless.ivf', 'a.ivf', (bytes) => bytes.fill(0, 16, 20))]: 'its time base is zero',
    [changed('half.mov', 'tables-last.mov', half)]: 'is damaged',
  };
  const { problems, video } = await read(...Object.keys(faults), 'within.ivf', 'a.mp4');
  expect(problems).toEqual(
    Object.entries(faults).map(([name, fault]) => expect.stringMatching(`^${name} .*(${fault})`)),
  );
  expect(video.slice(-2 * FRAMES).map(({ track }) => track.codec)).toEqual(
    ['VP8', 'H264'].flatMap((codec) => Array(FRAMES).fill(codec)),
  );
});
