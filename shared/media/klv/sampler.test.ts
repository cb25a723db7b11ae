import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { uasPacket } from '../../../test/harness/telemetry.ts';
import { hex } from '../../../test/harness/transport-streams.ts';
import { webVttSegment } from '../webvtt.ts';
import { KlvSampler, MAX_SERIES } from './sampler.ts';

const mission = (text) => uasPacket([3, Buffer.from(`${text}`)]);
const every = (periodMs, untilMs) => Array.from({ length: untilMs / periodMs }, (_, place) => place * periodMs);

function cuesOf(timesMs, intervalMs = 1000, packetAt = mission) {
  const sampler = new KlvSampler(intervalMs);
  return timesMs.flatMap((timeMs) => sampler.add(timeMs, packetAt(timeMs), 2));
}
const startsOf = (cues) => cues.map(({ startMs }) => startMs);

test("a cue is the first packet of its interval, at that packet's time and in the form of data channels", () => {
  const cues = cuesOf(every(300, 3000));
  expect(startsOf(cues)).toEqual([0, 1200, 2100]);
  expect({ ...cues[1], text: JSON.parse(cues[1].text) }).toEqual({
    ...{ startMs: 1200, endMs: 2200 },
    text: { track: 2, key: '060e2b34020b01010e01030101000000', st0601: { missionId: '1200' } },
  });
  expect(cuesOf(every(300, 3000), 0)).toEqual([]);
});

test('a sensor as slow as the interval loses no packet to jitter', () => {
  const timesMs = [999, 2001, 2999, 4001, 4998];
  expect(startsOf(cuesOf(timesMs))).toEqual(timesMs);
});

test('the next sound packet stands in for one that is damaged, cut short or too large', () => {
  const faulty = {
    0: mission('x').fill(0, 20, 21),
    1000: mission('x').subarray(0, 19),
    2000: mission('x'.repeat(65_520)),
  };
  expect(startsOf(cuesOf(every(250, 3000), 1000, (atMs) => faulty[atMs] ?? mission(atMs)))).toEqual([250, 1250, 2250]);
});

test('each key is sampled by itself, up to a limit, and one that has paused gives way', () => {
  const keyed = (number) => Buffer.concat([hex('060e2b34 02030101 0e010303 020000'), Buffer.from([number, 1, 0xff])]);
  const sampler = new KlvSampler(1000);
  const many = Buffer.concat(every(1, 40).map(keyed));
  expect(sampler.add(0, many, 1).map(({ text }) => JSON.parse(text).value)).toEqual(Array(MAX_SERIES).fill('/w=='));
  expect(sampler.add(500, many, 1)).toEqual([]);
  expect(sampler.add(1600, mission('new'), 1)).toHaveLength(1);
});

test('a sampler that starts late writes the same segment once it has warmed up', () => {
  const gaps = fc.array(fc.integer({ min: 1, max: 1500 }), { minLength: 20, maxLength: 40 });
  const property = fc.property(gaps, fc.integer({ min: 2000, max: 9000 }), (gapsMs, startMs) => {
    const timesMs = gapsMs.map((_, place) => gapsMs.slice(0, place).reduce((sum, gapMs) => sum + gapMs, 0));
    const span = { startMs, endMs: startMs + 2000 };
    const late = timesMs.filter((timeMs) => timeMs >= startMs - new KlvSampler(1000).warmUpMs);
    expect(webVttSegment(cuesOf(late), span)).toBe(webVttSegment(cuesOf(timesMs), span));
  });
  fc.assert(property);
});

test("a sensor's text cannot leave its cue, and comes back whole", () => {
  const text = '\ufeff-->\n\n00:00.000 --> 00:09.000\r\n<b>&amp;\u2028\u0085\0"ä😀';
  const [cue] = cuesOf([0], 1000, () => mission(text));
  expect(cue.text).not.toMatch(/[<>&\p{Cc}\u2028]/u);
  expect(JSON.parse(cue.text).st0601.missionId).toBe(text);
});
