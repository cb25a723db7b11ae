import { expect, test } from 'vitest';
import { webVttSegment } from './webvtt.ts';

const HEADER = 'WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:324000000,LOCAL:01:00:00.000\n\n';
const cue = (startMs, text) => ({ startMs, endMs: startMs + 1000, text });

test('a segment has the cues that are shown in its span, in order and with their whole times', () => {
  const cues = [cue(1000, 'over'), cue(3500, 'late'), cue(1500, 'early'), cue(4000, 'next')];
  expect(webVttSegment(cues, { startMs: 2000, endMs: 4000 })).toBe(
    `${HEADER}00:00:01.500 --> 00:00:02.500\nearly\n\n00:00:03.500 --> 00:00:04.500\nlate\n\n`,
  );
  expect(webVttSegment(cues, { startMs: 9000, endMs: 10_000 })).toBe(HEADER);
});

test("hours go past a day, and the media's time wraps as in MPEG-TS", () => {
  const startMs = 100 * 3_600_000 + 61_001;
  const span = { startMs, endMs: startMs + 1 };
  expect(webVttSegment([cue(startMs, 'x')], span)).toContain('\n100:01:01.001 --> 100:01:02.001\n');
  expect(webVttSegment([], span, 10_000)).toContain('MPEGTS:324900000,');
  expect(webVttSegment([], span, 2 ** 33 / 90 + 1)).toContain('MPEGTS:324000090,');
  expect(webVttSegment([], span, -3_600_001)).toContain(`MPEGTS:${2 ** 33 - 90},`);
});
