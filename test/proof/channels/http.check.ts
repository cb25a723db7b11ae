// A channel's playlist over HLS and DASH, from .mux file to FFmpeg, with its sources on two relays.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { examine } from '../../harness/flash-and-beep.ts';
import { startFleet } from '../../harness/fleet.ts';
import { scratch } from '../../harness/per-test.ts';
import { ROOT, run } from '../../harness/process.ts';
import { millrace } from '../../harness/server.ts';
import { encoder, expectWhole, LARGE, OPEN, SMALL } from './sources.ts';

/** The size of each. */
async function variantsAt(url) {
  const response = await fetch(url);
  const found = (await response.text()).matchAll(/#EXT-X-STREAM-INF:.*RESOLUTION=(\d+x\d+).*\n(.+)/g);
  return Array.from(found, ([, size]) => size);
}

/** One of its videos and the first sound, as FFmpeg got them. */
async function play(url, video, seconds = 4) {
  const file = join(scratch(), 'got.mkv');
  const copying = `-nostdin -v error -i ${url} -map 0:v:${video} -map 0:a:0 -c copy -t ${seconds} ${file}`;
  const { exited, output } = run(findTool('ffmpeg'), copying.split(' '));
  expect([await exited, output.stderr]).toEqual([0, '']);
  return examine(file);
}

/** The channel of the fixture, with an RTMP URL at one relay for its large source, and at another for its small one. */
async function imported() {
  const fleet = await startFleet({ a: '', b: '' });
  await fleet.setApp('live', OPEN);
  const importing = millrace(['channel', 'import', join(ROOT, 'test/fixtures/show.mux'), '--data-dir', fleet.dataDir]);
  expect(await importing.exited).toBe(0);
  const at = (id, name) => fleet.urlAt(id, `rtmp://127.0.0.1:1/live/${name}`);
  return {
    fleet,
    large: await at('a', 'large'),
    small: await at('b', 'small'),
    hls: `${fleet.url}/hls/live/show/abr.m3u8`,
  };
}

test("FFmpeg decodes each rendition of a channel's playlist, in sync with the sound of the first", async () => {
  const { fleet, large, small, hls } = await imported();
  encoder({ [LARGE]: large, [SMALL]: small });
  await expect.poll(() => variantsAt(hls)).toEqual([LARGE, SMALL]);
  for (const url of [hls, `${fleet.url}/dash/live/show/abr.mpd`]) {
    const seen = await Promise.all([0, 1].map((video) => play(url, video)));
    console.log(
      url,
      seen.map(({ sizes, lagsMs }) => `${sizes}: sound is ${lagsMs.map(Math.round)} ms late`),
    );
    for (const [place, size] of [LARGE, SMALL].entries()) expectWhole(seen[place], size, 80);
  }
});

test('one rendition loses no picture while the source of the other restarts', async () => {
  const { fleet, large, small, hls } = await imported();
  encoder({ [LARGE]: large });
  const second = encoder({ [SMALL]: small });
  await expect.poll(() => variantsAt(hls)).toEqual([LARGE, SMALL]);
  const watching = play(hls, 0, 16);
  await expect
    .poll(async () => (await fleet.sessions('live/show')).some(({ statistics }) => statistics.bytesSent > 1e5))
    .toBe(true);
  await second.stop('SIGKILL');
  await expect.poll(() => variantsAt(hls)).toEqual([LARGE]);
  encoder({ [SMALL]: small });
  await expect.poll(() => variantsAt(hls)).toEqual([LARGE, SMALL]);
  const seen = await watching;
  expectWhole(seen, LARGE);
  expect(seen.numbers.length).toBeGreaterThan(450);
});
