import { expect, test } from 'vitest';
import { ffmpeg } from '../../test/harness/clips.ts';
import { upTo } from '../../test/harness/flash-and-beep.ts';
import { DEMO_CLIP } from './clip.ts';
import { H264Writer } from './h264-writer.ts';
import { COLUMNS, ROWS, sceneAt } from './scene.ts';

/** Plane by plane, as a decoder gives it. */
function planesOf(picture) {
  const rowsOf = (side, offset) =>
    upTo(ROWS * side).flatMap((y) =>
      upTo(COLUMNS).map((column) => {
        const start = offset + (y % side) * side;
        return picture[Math.floor(y / side) * COLUMNS + column].samples.subarray(start, start + side);
      }),
    );
  return Buffer.concat([...rowsOf(16, 0), ...rowsOf(8, 256), ...rowsOf(8, 320)]);
}

test('FFmpeg decodes every sample that was drawn', () => {
  const writer = new H264Writer(COLUMNS, ROWS);
  const pictures = upTo(8).map((number) => sceneAt(1.9 * number, `${1_234_567 * number}:09`));
  const stream = Buffer.concat(pictures.map((picture, number) => writer.write(picture, number % 5 === 0)));
  const decoded = ffmpeg(['-xerror -err_detect explode -f h264 -i - -fps_mode passthrough -f rawvideo -'], stream);
  expect(decoded.equals(Buffer.concat(pictures.map(planesOf)))).toBe(true);
});

test('its first second has a G of 392 Hz, and takes under 2 Mbit', async () => {
  const frames = [];
  for await (const frame of (await DEMO_CLIP.load()).frames) {
    if (frame.decodeMs >= 1_000) break;
    frames.push(frame);
  }
  const sounds = frames.flatMap(({ track, data }) => (track.kind === 'audio' ? [data] : []));
  const decoded = ffmpeg(['-f mulaw -ar 8000 -i - -t 0.5 -f s16le -'], Buffer.concat(sounds));
  const levels = upTo(decoded.length / 2).map((at) => decoded.readInt16LE(2 * at));
  expect(Math.abs(levels.filter((level, at) => level > 0 && levels[at - 1] <= 0).length - 392 / 2)).toBeLessThan(2);
  expect(8 * frames.reduce((sum, { data }) => sum + data.length, 0)).toBeLessThan(2e6);
});
