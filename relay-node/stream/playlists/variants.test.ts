// Several videos in one stream: a publisher's layers, and tracks with names.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../../shared/policy.ts';
import { upTo } from '../../../test/harness/flash-and-beep.ts';
import { madeUpTranscoder, numbersOf } from '../../../test/harness/made-up-streams.ts';
import { bareStream, publishLayers, publishNamed, readVariants } from '../../../test/harness/made-up-variants.ts';
import { audioVariantsOf, entriesOf, findVariant } from './entries.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const idsOf = (entries) => entries.map(({ video, audio }) => `${video?.id}+${audio?.id}`);

describe('simulcast', () => {
  /** By the number of the instant. */
  const timesOf = ({ frames }) => new Map(frames.map(({ data, presentMs }) => [data.readUInt32BE(12), presentMs]));
  const widthsOf = ({ frames }) => [...new Set(frames.map(({ data }) => data.readUInt16BE(10)))];

  test.each([true, false])('layers are on one line of time, however late a reader starts; sound: %s', (hasSound) => {
    const stream = bareStream();
    const { run } = publishLayers(stream, { hasSound, clockSpeed: 1.005 });
    run(1_000);
    const early = readVariants(stream, { video: 'h' });
    run(30_000);
    const late = ['q', 'f', 'source', 'h'].map((video) => readVariants(stream, { video }));
    run(2_000);
    expect(late.map(widthsOf)).toEqual([[320], [1280], [1280], [640]]);
    const expected = timesOf(early);
    for (const reader of late) {
      const errors = [...timesOf(reader)].map(([instant, atMs]) => Math.abs(atMs - expected.get(instant)));
      expect(reader.frames[0].setup).toBeDefined();
      expect(errors.length).toBeGreaterThan(60);
      expect(Math.max(...errors.slice(0, -1))).toBeLessThan(5);
    }
    expect(late[3].frames.at(-1)).toBe(early.frames.at(-1));
  });

  test("a layer's past has the times that the stream gave it, though the picture has since been moved to the sound", () => {
    const stream = bareStream();
    const { run, report } = publishLayers(stream, { keyframeEvery: 250 });
    const own = readVariants(stream, { video: 'source' });
    run(2_000);
    report(200);
    run(4_000);
    const late = readVariants(stream, { video: 'q' });
    run(200);
    const expected = timesOf(own);
    expect(expected.get(145) - expected.get(45)).toBeCloseTo(4_200, -1);
    const errors = [...timesOf(late)].slice(25, 150).map(([instant, atMs]) => Math.abs(atMs - expected.get(instant)));
    expect([errors.length, Math.max(...errors) < 5]).toEqual([125, true]);
  });

  test('a reader waits out a publisher that lacks its layer, and nothing runs once it has left', () => {
    const stream = bareStream();
    const reader = readVariants(stream, { video: 'q' });
    const counts = [['q', 'f'], ['h'], ['q', 'h']].map((ids) => {
      const [before, publisher] = [reader.frames.length, publishLayers(stream, { ids })];
      publisher.run(2_000);
      publisher.close();
      return reader.frames.length - before;
    });
    expect([counts.map((count) => count > 40), counts[1], widthsOf(reader)]).toEqual([[true, false, true], 0, [320]]);
    const times = reader.frames.map(({ decodeMs }) => decodeMs);
    expect(times).toEqual([...new Set(times)].sort((a, b) => a - b));
    reader.playback.close();
    stream.close({ code: 'stream-ended', detail: '' });
    vi.advanceTimersByTime(100);
    expect([reader.failures, vi.getTimerCount()]).toEqual([[], 0]);
  });

  test('a reader asks its own layer for a keyframe', () => {
    const stream = bareStream();
    const { run } = publishLayers(stream, { keyframeEvery: 0 });
    run(1_000);
    const [small, middle] = ['q', 'h'].map((video) => readVariants(stream, { video }));
    run(1_000);
    small.playback.requestKeyframe();
    run(400);
    expect([small, middle].map(({ frames }) => frames.slice(-10).some(({ setup }) => setup))).toEqual([true, false]);
  });

  test('the default playlist has every layer, then the renditions', () => {
    const stream = bareStream();
    stream.configure({ policy: DEFAULT_POLICY, ladder: [{ key: 'low', video: { height: 90 }, audio: 'bypass' }] });
    expect(entriesOf(stream, undefined)).toEqual([]);
    publishLayers(stream).run(1_000);
    expect(idsOf(entriesOf(stream, undefined))).toEqual(['f+audio', 'h+audio', 'q+audio', 'low+audio']);
    const found = [['video'], ['video', 1], ['source', 2], ['low'], ['q'], ['q', 1], ['x']];
    expect(found.map((name) => findVariant(stream, 'video', ...name)?.id).join()).toBe('source,h,q,low,q,,');
    expect(() => entriesOf(stream, 'constructor')).toThrow('no playlist "constructor". Choose one of index.');
  });
});

describe('tracks with names', () => {
  test('each video starts at its own last keyframe, and sound alone at the earliest', () => {
    const stream = bareStream();
    const channel = publishNamed(stream);
    channel.send(22);
    const readers = [{ video: 'a' }, { video: 'b', audio: 'de' }, { audio: 'de' }].map((ids) =>
      readVariants(stream, ids),
    );
    channel.send(3);
    expect(readers.map(({ frames }) => numbersOf(frames, 'video')[0])).toEqual([20, 15, undefined]);
    expect(readers.map(({ frames }) => numbersOf(frames, 'audio')[0])).toEqual([undefined, 15, 15]);
    expect(idsOf(entriesOf(stream, undefined))).toEqual(['a+en', 'b+en']);
    expect(audioVariantsOf(stream).map(({ id, language }) => id + language)).toEqual(['eneng', 'dedeu']);
    expect(stream.reportTracks().map(({ name }) => name)).toEqual(['a', 'b', 'en', 'de']);
  });

  test('tracks that leave and return do not disturb readers of the others', () => {
    const stream = bareStream();
    const channel = publishNamed(stream);
    const [own, first] = [undefined, { video: 'a' }].map((ids) => readVariants(stream, ids));
    const [second, mixed] = ['de', 'en'].map((audio) => readVariants(stream, { video: 'b', audio }));
    channel.send(22);
    channel.keep('b', 'de');
    channel.send(20);
    channel.keep('a', 'b', 'en', 'de');
    channel.send(20);
    expect(second.codecs).toEqual(['H264,AAC']);
    expect([second, mixed].map(({ frames }) => numbersOf(frames, 'video'))).toEqual([upTo(62, 5), upTo(62, 5)]);
    expect(numbersOf(first.frames, 'video')).toEqual([...upTo(22), ...upTo(62, 50)]);
    expect(numbersOf(own.frames, 'video')).toEqual([...upTo(22), ...upTo(42, 25), ...upTo(62, 50)]);
    expect(first.frames.at(-1).presentMs).toBe(second.frames.findLast(({ track }) => track.name === 'b').presentMs);
  });

  test('each is converted by itself, and asked for keyframes by itself', () => {
    const transcoder = madeUpTranscoder();
    const stream = bareStream({ transcoder });
    const channel = publishNamed(stream);
    const asked = [];
    channel.send(12);
    const converted = [1, 2].map(() => readVariants(stream, { video: 'b' }, { video: ['VP8'] }));
    channel.keep('b', 'de');
    channel.send(12);
    expect([...transcoder.running].map(({ input }) => input.name)).toEqual(['b']);
    expect(converted.map(({ codecs, frames }) => [codecs, frames.length > 5])).toEqual(Array(2).fill([['VP8'], true]));
    channel.inlet.onKeyframeWanted = ({ name }) => asked.push(name);
    readVariants(stream, { video: 'b' }).playback.requestKeyframe();
    expect(asked).toEqual(['b']);
  });

  test('sound starts in the past in a stream that has no video', () => {
    const stream = bareStream();
    const channel = publishNamed(stream);
    channel.keep('de');
    channel.send(200);
    expect(numbersOf(readVariants(stream, { audio: 'de' }).frames, 'audio').length).toBeGreaterThan(120);
    expect(idsOf(entriesOf(stream, undefined))).toEqual(['undefined+de']);
  });
});
