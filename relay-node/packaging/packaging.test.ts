import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { bytesOf, durationsOf, packagedStream, publish, watch, wholeOf } from '../../test/harness/made-up-packaging.ts';
import { AAC, H264, KLV } from '../../test/harness/made-up-streams.ts';
import { publishLayers, publishNamed } from '../../test/harness/made-up-variants.ts';
import { packetFor } from '../../test/harness/telemetry.ts';
import { CMAF } from './packing.ts';
import { mediaRecipe } from './recipes.ts';
import { MAX_HELD_BYTES, SegmentWindow } from './window.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function playing(shape, { http, afterMs = 100, choice } = {}) {
  const relay = packagedStream(http);
  const publisher = publish(relay.stream, shape);
  publisher.run(afterMs);
  return { ...relay, publisher, ...watch(relay, choice) };
}

const epochsOf = (lane) => [...new Set(lane.window.listed.map(({ epoch }) => epoch.number))];
const startsAtKeyframe = ({ parts }) => parts[0].isIndependent;

/** Of the one track in some fragments. */
function samplesIn(bytes) {
  const samples = [];
  for (let at = bytes.indexOf('tfdt'); at > 0; at = bytes.indexOf('tfdt', at + 1)) {
    let time = Number(bytes.readBigUInt64BE(at + 8));
    const run = bytes.indexOf('trun', at);
    for (let place = 0; place < bytes.readUInt32BE(run + 8); place++) {
      const [duration, , , offset] = [0, 4, 8, 12].map((field) => bytes.readUInt32BE(run + 16 + 16 * place + field));
      samples.push({ time, duration, offset });
      time += duration;
    }
  }
  return samples;
}

describe('cutting', () => {
  test.each([
    { gop: 'every 2 s', shape: { keyframeEvery: 50 }, target: 2, durationMs: 2000 },
    { gop: 'every second', shape: { keyframeEvery: 25 }, target: 2, durationMs: 2000 },
    { gop: 'every 1.6 s', shape: { keyframeEvery: 40 }, target: 2, durationMs: 1600 },
    { gop: 'in every frame', shape: { keyframeEvery: 1 }, target: 2, durationMs: 1880 },
    { gop: 'every 60 of 29.97 frames', shape: { keyframeEvery: 60, frameMs: 1001 / 30 }, target: 2, durationMs: 2002 },
    { gop: 'every 20 of 10 frames', shape: { keyframeEvery: 20, frameMs: 100 }, target: 2, durationMs: 2000 },
    { gop: 'every 8 s', shape: { keyframeEvery: 200 }, target: 8, durationMs: 8000 },
  ])('with a keyframe $gop, each segment begins at one', ({ shape, target, durationMs }) => {
    const { publisher, main, read } = playing(shape, { afterMs: 16_100, http: { segmentCount: 3 } });
    publisher.run(target * 7_000);
    expect(read(main).target).toBe(target);
    expect(new Set(durationsOf(main).slice(-3))).toEqual(new Set([durationMs]));
    expect(wholeOf(main).slice(-3).every(startsAtKeyframe)).toBe(true);
  });

  test('keyframes that turn out further apart than the target do not make segments longer than it', () => {
    const { publisher, main, read } = playing({ keyframeEvery: 250 });
    publisher.run(25_000);
    expect(read(main).target).toBe(2);
    expect(Math.max(...durationsOf(main))).toBeLessThan(2_500);
    expect(wholeOf(main).filter(startsAtKeyframe)).toHaveLength(1);
  });

  test('sound is cut where the picture is, however long that goes on', () => {
    const { publisher, main, sound } = playing({ keyframeEvery: 55 });
    publisher.run(40_000);
    const [pictures, sounds] = [main, sound].map(wholeOf);
    expect(sounds.map(({ number }) => number)).toEqual(pictures.map(({ number }) => number));
    for (const [place, { startMs }] of sounds.entries()) expect(startMs - pictures[place].startMs).toBeLessThan(33);
  });

  test('a viewer who comes late in a long group has a whole segment at once, from its keyframe', () => {
    const { publisher, main, sound } = playing({ keyframeEvery: 200 }, { afterMs: 13_000 });
    publisher.run(80);
    expect(durationsOf(main)).toEqual([5_000]);
    expect(startsAtKeyframe(wholeOf(main)[0])).toBe(true);
    expect(Math.abs(wholeOf(sound)[0].startMs - wholeOf(main)[0].startMs)).toBeLessThan(40);
  });

  test('samples lie end to end from part to part, and B-frames keep their offsets', () => {
    const { publisher, main, sound } = playing({ offsetsMs: [40, 120, 0, 0, 40] });
    publisher.run(6_500);
    const [pictures, sounds] = [main, sound].map((lane) => samplesIn(Buffer.concat(wholeOf(lane).map(bytesOf))));
    expect(pictures.map(({ offset }) => offset / 90)).toEqual(Array(30).fill([40, 120, 0, 0, 40]).flat());
    for (const samples of [pictures, sounds])
      expect(samples.slice(1).map(({ time }) => time)).toEqual(
        samples.slice(0, -1).map(({ time, duration }) => time + duration),
      );
  });

  test('a picture that stands still breaks no limit of the playlist, and keeps its true duration', () => {
    // Its part is said to be shorter than it is.
    const { publisher, main } = playing({}, { choice: { excused: 'parts-fill-segment' } });
    publisher.run(3_000);
    publisher.shape.frameMs = 2_900;
    publisher.run(100);
    publisher.shape.frameMs = 40;
    publisher.run(6_000);
    const durations = samplesIn(Buffer.concat(wholeOf(main).map(bytesOf))).map(({ duration }) => duration / 90);
    expect(Math.max(...durations)).toBe(2_900);
    expect(epochsOf(main)).toEqual([0]);
  });

  test.each([[[H264]], [[AAC]], [[H264, AAC]]])(
    'MPEG-TS has all of %j in one lane, with unbroken counters',
    (tracks) => {
      const { publisher, main, sound } = playing({ tracks }, { choice: { segments: 'ts' } });
      publisher.run(7_000);
      const bytes = Buffer.concat(wholeOf(main).map(bytesOf));
      const packets = Array.from({ length: bytes.length / 188 }, (_, place) => bytes.subarray(188 * place));
      const byPid = Map.groupBy(
        packets.filter((packet) => packet[3] & 0x10),
        (packet) => packet.readUInt16BE(1) & 0x1fff,
      );
      expect([sound, wholeOf(main).length, byPid.size]).toEqual([undefined, 3, 2 + tracks.length]);
      for (const own of byPid.values())
        expect(own.every((packet, place) => (packet[3] & 15) === place % 16)).toBe(true);
    },
  );

  test('a publisher that makes keyframes only on request is asked for them, in every layer', () => {
    const relay = packagedStream();
    const publisher = publishLayers(relay.stream, { keyframeEvery: 0, hasSound: false });
    publisher.run(1_000);
    const presentation = relay.packagers.present(relay.stream, { segments: 'fmp4' });
    const lanes = ['f', 'h', 'q'].map((id) =>
      presentation.packager.hold(id, {
        kind: 'video',
        wants: { video: ['VP8'], variants: { video: id } },
        packing: CMAF,
      }),
    );
    publisher.run(12_000);
    for (const lane of lanes) {
      expect(wholeOf(lane).length).toBeGreaterThanOrEqual(5);
      expect(wholeOf(lane).every(startsAtKeyframe)).toBe(true);
    }
    expect(lanes.map((lane) => wholeOf(lane)[0].header.tracks[0].width)).toEqual([1280, 640, 320]);
  });
});

test.each([
  ['makes keyframes on request starts at a new one', 0, 0],
  ['keeps its own interval starts at its last', 200, 5_000],
])('a publisher of packets that %s', (_, keyframeEvery, backMs) => {
  const relay = packagedStream();
  const publisher = publishLayers(relay.stream, { ids: ['f'], keyframeEvery, hasSound: false });
  publisher.run(keyframeEvery ? 13_000 : 5_000);
  const { packager } = relay.packagers.present(relay.stream, {});
  const lane = packager.hold('f', { kind: 'video', wants: { video: ['VP8'] }, packing: CMAF });
  const joinedAtMs = Date.now();
  publisher.run(3_000);
  expect((joinedAtMs - lane.timing.originAtMs - wholeOf(lane)[0].startMs) / 1000).toBeCloseTo(backMs / 1000, 0);
});

test('sound that cannot be converted is left out, and not tried again at each request', () => {
  const relay = packagedStream();
  publish(relay.stream, { tracks: [H264, { ...AAC, codec: 'PCMU', clockRate: 8_000 }] }).run(100);
  const lease = vi.spyOn(relay.stream.conversions, 'lease');
  const { presentation, main, sound } = watch(relay);
  for (let count = 0; count < 10; count++) presentation.resolve();
  expect([main.recipe.kind, sound, lease.mock.calls.length]).toEqual(['video', undefined, 1]);
});

describe('discontinuities', () => {
  test.each([0, 3_000, 40_000])(
    'a publisher who comes %i ms after the last begins one, in every lane at once',
    (gapMs) => {
      const { stream, publisher, main, sound } = playing({});
      publisher.run(5_000);
      publisher.close();
      expect(main.window.listed.every(({ isWhole }) => isWhole)).toBe(true);
      vi.advanceTimersByTime(gapMs);
      publish(stream, { width: 640 }).run(5_000);
      const [picture, noise] = [main, sound].map((lane) => lane.window.listed.find(({ epoch }) => epoch.number === 1));
      expect([epochsOf(main), epochsOf(sound), picture.header.tracks[0].width]).toEqual([[0, 1], [0, 1], 640]);
      expect(Math.abs(noise.startMs - picture.startMs)).toBeLessThan(70);
    },
  );

  test('a new size is one, and no sound is lost at it', () => {
    const { publisher, main, sound } = playing({});
    publisher.run(3_000);
    publisher.shape.width = 640;
    publisher.run(5_000);
    expect([epochsOf(main), epochsOf(sound)]).toEqual([
      [0, 1],
      [0, 1],
    ]);
    const samples = samplesIn(Buffer.concat(wholeOf(sound).map(bytesOf)));
    expect(samples.at(-1).time - samples[0].time).toBe(1024 * (samples.length - 1));
  });

  test('publishers that bring nothing leave no mark, and the count survives the window moving on', () => {
    const { stream, publisher, main, read } = playing({});
    publisher.run(3_000);
    publisher.close();
    for (let count = 0; count < 3; count++) publish(stream).close();
    publish(stream).run(20_000);
    expect(read(main).segments.map(({ discontinuity }) => discontinuity)).toEqual(Array(6).fill(1));
  });

  test('a publisher without sound has silence in its place, until one with sound returns', () => {
    const { stream, publisher, main, sound } = playing({}, { http: { segmentCount: 20 } });
    publisher.run(3_000);
    publisher.close();
    vi.advanceTimersByTime(2_000);
    const mute = publish(stream, { tracks: [H264] });
    mute.run(7_000);
    mute.close();
    publish(stream).run(5_000);
    const lengthsOf = (lane) =>
      epochsOf(lane).map((number) =>
        lane.window.listed.reduce((sum, { epoch, durationMs }) => sum + (epoch.number === number ? durationMs : 0), 0),
      );
    expect(epochsOf(sound)).toEqual([0, 1, 2]);
    for (const place of [0, 1]) expect(Math.abs(lengthsOf(sound)[place] - lengthsOf(main)[place])).toBeLessThan(70);
  });

  test("a channel's video that leaves and returns is one, and the other loses no picture to it", () => {
    const relay = packagedStream({ segmentCount: 20 });
    const channel = publishNamed(relay.stream);
    channel.send(5);
    const [large, small] = watch(relay).offers.map(({ main }) => main);
    channel.send(95);
    channel.keep('a', 'en');
    channel.send(200);
    expect([small.absentSinceMs !== undefined, small.window.listed.at(-1).isWhole]).toEqual([true, true]);
    channel.keep('a', 'b', 'en');
    channel.send(200);
    expect([epochsOf(large), epochsOf(small)]).toEqual([
      [0, 1],
      [0, 1],
    ]);
    const samples = samplesIn(Buffer.concat(wholeOf(large).map(bytesOf)));
    expect(samples.at(-1).time - samples[0].time).toBe(90 * 32 * (samples.length - 1));
  });

  test("the stream's own video stands in for a layer that the next publisher lacks", () => {
    const relay = packagedStream();
    const layered = publishLayers(relay.stream, { hasSound: false });
    layered.run(1_000);
    const wants = { ...mediaRecipe({ segments: 'fmp4' }, { id: 'q' }).wants, video: ['VP8', 'H264'] };
    const lane = relay.packagers.present(relay.stream, {}).packager.hold('q', { kind: 'video', wants, packing: CMAF });
    layered.run(3_000);
    layered.close();
    publish(relay.stream, { width: 800 }).run(3_000);
    expect([...new Set(wholeOf(lane).map(({ header }) => header.tracks[0].width))]).toEqual([320, 800]);
  });

  test('a lane that starts later joins the present epoch', () => {
    const { publisher, main, ...relay } = playing({});
    publisher.run(3_000);
    publisher.close();
    const second = publish(relay.stream);
    second.run(3_000);
    const late = watch(relay, { segments: 'ts' });
    second.run(3_000);
    expect([epochsOf(main), epochsOf(late.main)]).toEqual([[0, 1], [1]]);
  });
});

describe('the window', () => {
  test('has its count of segments, and keeps as many again for players that are behind', () => {
    const { publisher, main } = playing({}, { http: { segmentCount: 4 } });
    publisher.run(40_000);
    const isHeld = (wanted) => main.window.find(({ number }) => number === wanted) !== undefined;
    expect(wholeOf(main).map(({ number }) => number)).toEqual([16, 17, 18, 19]);
    expect([10, 11, 15].map(isHeld)).toEqual([false, true, true]);
  });

  test('reaches back as far as the app says, and a delta update leaves most of that out', () => {
    const { publisher, main, read } = playing({ tracks: [H264] }, { http: { rewindSeconds: 30 } });
    publisher.run(45_000);
    expect(Math.round(read(main).seconds)).toBeOneOf([31, 32, 33]);
    expect(read(main, { skips: true }).skipped).toBeGreaterThanOrEqual(8);
  });

  test('gives up its past when the relay holds too much', () => {
    const holdings = { bytes: 0 };
    const settings = () => ({ segmentCount: 3, rewindSeconds: 3600 });
    const window = new SegmentWindow({ timing: { targetSeconds: 2 }, holdings, settings, onChange() {} });
    for (let count = 0; count < 40; count++) {
      window.open({ number: 0 }, {}, 2000 * count);
      window.append({ bytes: { length: MAX_HELD_BYTES / 16 }, durationMs: 2000 }, 1);
      window.finish();
    }
    expect([window.listed.length, holdings.bytes]).toEqual([16, MAX_HELD_BYTES]);
  });
});

describe('sharing', () => {
  test('any number of viewers cost one pass, and the last takes all of it away', () => {
    const { publisher, presentation, packagers, stream } = playing({});
    const framesIn = (ms) => {
      const before = packagers.totals().frames;
      publisher.run(ms);
      return packagers.totals().frames - before;
    };
    const alone = framesIn(4_000);
    const crowd = Array.from({ length: 500 }, () => packagers.present(stream, { segments: 'fmp4' }));
    for (const each of crowd) each.resolve();
    expect([alone, framesIn(4_000)]).toEqual([225, 225]);
    for (const each of [presentation, ...crowd]) each.close();
    expect([framesIn(4_000), packagers.totals()]).toMatchObject([0, { streams: 0, bytes: 0 }]);
  });

  test('with a rewind window, a viewer of any protocol keeps it filling', async () => {
    const relay = packagedStream({ rewindSeconds: 60 });
    const publisher = publish(relay.stream);
    publisher.run(100);
    await Promise.resolve();
    publisher.run(20_000);
    const { main, presentation } = watch(relay);
    expect(wholeOf(main)).toHaveLength(10);
    presentation.close();
    relay.leave();
    expect(relay.packagers.totals()).toMatchObject({ streams: 0, bytes: 0 });
  });
});

test('KLV becomes a cue each second, at the time of its picture', () => {
  const { publisher, presentation, main } = playing({
    tracks: [H264, AAC, KLV],
    data: (number) => [packetFor(number)],
  });
  publisher.run(6_500);
  const text = wholeOf(presentation.subtitles)
    .map(({ whole }) => whole)
    .join('');
  const cues = new Map(
    Array.from(text.matchAll(/^00:00:(\S+) --> .*\n(.+)/gm), ([, at, json]) => [1000 * at, JSON.parse(json)]),
  );
  expect(cues.size).toBeOneOf([6, 7]);
  for (const [atMs, { st0601 }] of cues) expect(atMs - wholeOf(main)[0].startMs).toBeCloseTo(40 * st0601.missionId, -1);
});
