import { expect, test } from 'vitest';
import { manifest } from './manifest.ts';
import { inOnePeriod } from './one-period.ts';

const VIDEO = { kind: 'video', codec: 'H264', timescale: 1000, width: 320, height: 180, config: 'AWQAHw==' };
const [FIRST, SECOND] = [
  { number: 0, startMs: 0 },
  { number: 1, startMs: 30_400 },
];
const segment = (epoch, startMs, durationMs, isWhole = true) => ({
  ...{ epoch, header: { tracks: [VIDEO] }, startMs, durationMs, isWhole },
  ...{ byteLength: 100 * durationMs, frames: durationMs / 40, parts: [{}] },
});
const SEGMENTS = [
  ...[24_100, 26_100, 28_100].map((startMs) => segment(FIRST, startMs, 2_000)),
  segment(FIRST, 30_100, 200),
  segment(SECOND, 30_400, 2_000),
  segment(SECOND, 32_400, 400, false),
];

function write(segments, more) {
  return manifest({
    timing: { originAtMs: 0, targetSeconds: 2, partMs: 400 },
    representations: [{ id: 'v', group: 'video', segments, uriOf: (name) => `${name}?a&b` }],
    ...{ lastEpoch: 1, isLowLatency: true, isOver: false, nowMs: 33_000 },
    urls: { base: 'http://r/<&>/', location: 'http://r/"', clock: 'http://r/"' },
    ...more,
  });
}
const outlineOf = (text) => text.match(/<Period[^>]*|presentationTimeOffset="\d+"|<S [^/]*/g);

test('each epoch is a Period on one line of time, and the open segment is promised less than it is likely to last', () => {
  expect(outlineOf(write(SEGMENTS))).toEqual([
    ...[
      '<Period id="0" start="PT0.000S"',
      'presentationTimeOffset="0"',
      '<S t="24100" d="2000" r="2"',
      '<S t="30100" d="200"',
    ],
    ...[
      '<Period id="1" start="PT30.400S"',
      'presentationTimeOffset="30400"',
      '<S t="30400" d="2000"',
      '<S t="32400" d="1800"',
    ],
  ]);
});

test('without low latency it has only whole segments, and a Period that not every track has begun is held back', () => {
  expect(write(SEGMENTS, { isLowLatency: false })).not.toMatch(/t="32400"|availabilityTimeOffset|ServiceDescription/);
  expect(write(SEGMENTS, { lastEpoch: 0 })).not.toContain('<Period id="1"');
});

test('FFmpeg gets one Period, without the segment that it would repeat', () => {
  expect(outlineOf(write(inOnePeriod(SEGMENTS))).slice(2)).toEqual([
    '<S t="24100" d="2000" r="2"',
    '<S t="30400" d="2000"',
    '<S t="32400" d="1800"',
  ]);
});

test('a stream that is over has a duration, and is not to be loaded again', () => {
  const text = write(SEGMENTS, { isOver: true });
  expect([text.includes('mediaPresentationDuration="PT32.800S"'), text.includes('minimumUpdatePeriod')]).toEqual([
    true,
    false,
  ]);
});

test('text stays text', () => {
  expect(write(SEGMENTS)).toMatch(
    /<BaseURL>http:\/\/r\/&#60;&#38;&#62;\/<.*media="at-\$Time\$\?a&#38;b".*value="http:\/\/r\/&#34;"/s,
  );
});
