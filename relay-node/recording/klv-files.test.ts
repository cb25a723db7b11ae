// The KLV of the HLS format on the disk, as FFmpeg reads it.
import { cpSync, mkdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { examine, expectFaithful } from '../../test/harness/flash-and-beep.ts';
import { feedTake, framesOf, openShelf } from '../../test/harness/offline-recording.ts';
import { scratch } from '../../test/harness/per-test.ts';
import { filesIn } from '../../test/harness/recordings.ts';
import { cuesIn, withTelemetry } from '../../test/harness/telemetry.ts';

function shelfIn(directory = scratch()) {
  const shelf = openShelf(directory);
  onTestFinished(() => shelf.stop());
  return Object.assign(shelf, {
    text: (name) => readFileSync(join(directory, name), 'utf8'),
    names: () => filesIn(directory).filter((name) => !name.startsWith('.')),
  });
}

function feed(shelf, { klvSamplingMs = 700, frames = withTelemetry(framesOf({ seconds: 3 })), ...settings } = {}) {
  const all = { format: 'hls', segmentSeconds: 1, fileName: 'clip', ...settings };
  return feedTake(shelf, { settings: all, frames, klvSamplingMs });
}

test('each segment has its cues, and the media plays as it would without them', async () => {
  const shelf = shelfIn();
  await feed(shelf).finish();
  expect([0, 1, 2].map((number) => cuesIn(shelf.text(`clip/${number}.vtt`)))).toEqual([
    [
      [0, 700, '0'],
      [700, 700, '21'],
    ],
    [
      [700, 700, '21'],
      [1400, 700, '42'],
    ],
    [
      [1400, 700, '42'],
      [2100, 700, '63'],
      [2800, 700, '84'],
    ],
  ]);
  expect(shelf.text('clip/clip.main.m3u8')).toMatch(
    /SUBTITLES,.*URI="clip.klv.m3u8"\n.*,CODECS="avc1.\w{6},opus",SUBTITLES="klv"\nclip.m3u8\n$/,
  );
  expectFaithful(await examine(shelf.disk.pathOf('clip/clip.m3u8')), { count: 90 });
});

test('the subtitles keep step with clips that have none, and go with the last that has', async () => {
  const shelf = shelfIn();
  await feed(shelf, { fileName: 'off', klvSamplingMs: 0, segmentSeconds: 6 }).finish();
  expect(shelf.names()).toEqual(['index.m3u8', 'off/0.mp4', 'off/clip.m3u8']);
  await feed(shelf, { segmentSeconds: 6 }).finish();
  const outline = (name) => shelf.text(name).match(/^(#EXTINF.*|#EXT-X-(DISC|END|MEDIA-S|PROGRAM|TARGET).*)/gm);
  expect(outline('index.klv.m3u8')).toEqual(outline('index.m3u8'));
  expect(shelf.text('index.klv.m3u8').match(/^([^#\n].*|.*(MAP|BYTERANGE).*)/gm)).toEqual([
    'index.none.vtt',
    'clip/0.vtt',
  ]);
  expect(cuesIn(shelf.text('index.none.vtt'))).toEqual([]);

  const later = shelfIn();
  cpSync(shelf.disk.root, later.disk.root, { recursive: true, filter: (path) => !path.includes('.index') });
  await later.removeCopies([{ name: 'clip/0.mp4', bytes: statSync(later.disk.pathOf('clip/0.mp4')).size }]);
  expect(later.names()).toEqual(['index.m3u8', 'off/0.mp4', 'off/clip.m3u8']);
});

test("cues are wrapped with their segments, and someone else's playlist is left alone", async () => {
  const shelf = shelfIn();
  mkdirSync(shelf.disk.root, { recursive: true });
  writeFileSync(shelf.disk.pathOf('index.main.m3u8'), '#EXTM3U\n');
  await feed(shelf, { wrap: 2 }).finish();
  await expect.poll(() => shelf.text('index.klv.m3u8')).toContain('#EXT-X-MEDIA-SEQUENCE:1\n');
  expect(shelf.names().filter((name) => name.endsWith('.vtt'))).toEqual(['clip/1.vtt', 'clip/2.vtt']);
  expect(shelf.text('index.main.m3u8')).toBe('#EXTM3U\n');
});

test('after a crash, the segment that was open gets the cues of what is left of it', async () => {
  const shelf = shelfIn();
  const take = feed(shelf, { segmentSeconds: 6 });
  onTestFinished(() => take.finish());
  await expect.poll(() => shelf.segments()[0]?.report().endMs, { interval: 5 }).toBeGreaterThan(2_700);
  const directory = scratch();
  cpSync(shelf.disk.root, directory, { recursive: true });
  truncateSync(join(directory, 'clip/0.mp4'), Math.floor(0.62 * statSync(join(directory, 'clip/0.mp4')).size));
  const next = shelfIn(directory);
  await expect.poll(() => next.events.map(({ type }) => type)).toContain('record-stopped');
  expect(cuesIn(next.text('clip/0.vtt')).map(([, , mission]) => mission)).toEqual(['0', '21', '42']);
  expect(next.text('index.klv.m3u8')).toMatch(/\nclip\/0.vtt\n\n#EXT-X-ENDLIST\n$/);
});
