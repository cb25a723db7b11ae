// From one stream's tap, through the messages, to another stream, on a made-up clock.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { upTo } from '../../test/harness/flash-and-beep.ts';
import { seededRandom } from '../../test/harness/lossy-link.ts';
import { AAC, H264, KLV, numbersOf, STEP_MS, sender } from '../../test/harness/made-up-streams.ts';
import { publishNamed, readVariants } from '../../test/harness/made-up-variants.ts';
import { nowMs } from '../net/clock.ts';
import { MalformedError, unlessMalformed } from '../protocols/malformed.ts';
import { FrameInlet } from '../stream/frames/frame-inlet.ts';
import { PacketSchedule } from '../stream/playback/packet-schedule.ts';
import { Stream } from '../stream/stream.ts';
import { CopySource } from './copy-source.ts';
import { frameMessage, noteMessage, readMessage } from './messages.ts';
import { StreamTap } from './stream-tap.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const newStream = () => new Stream('live/a', DEFAULT_POLICY, { onReview() {}, onUnused() {} });
const read = (parts) => readMessage(Buffer.concat(parts));

/** `understand` is what the child makes of a description. */
function link(root, understand = (description) => description) {
  const copy = newStream();
  copy.addCopy({ lineage: [], review() {} });
  function attach() {
    let source;
    const tap = new StreamTap(root, 'root', (parts) => {
      const message = read(parts);
      if (message.is !== 'description') return source.take(message, nowMs());
      if (source) source.update(understand(message.source));
      source ??= new CopySource(understand(message.source), () => {});
      copy.feedCopy(source);
    });
    root.addHop({ viewers: 0, review: () => tap.review() });
  }
  return { copy, attach };
}

function publish(tracks, options) {
  const [root, frames] = [newStream(), new FrameInlet()];
  root.addSource({ id: 'encoder', heardAtMs: 0, inlets: [], frames, onAir() {} });
  return { root, ...link(root), encoder: sender(frames, tracks, options) };
}

function collect({ frames }) {
  const seen = [];
  frames.addReader((frame) => seen.push(frame));
  return seen;
}

test('a copy that nobody reads has the last group of pictures as the root has it, and is live from there', () => {
  const { root, copy, attach, encoder } = publish([H264, AAC, { ...AAC, id: 258, language: 'fin' }, KLV], {
    reorders: true,
  });
  encoder.send(28);
  attach();
  expect(copy.frames.tracks).toEqual(root.frames.tracks);
  expect(copy.frames.quirk).toBe('b-frames');
  const schedule = new PacketSchedule(copy.frames.recent);
  expect(schedule.place(copy.frames.recent.at(-2), nowMs()).dueMs).toBeLessThanOrEqual(nowMs());
  encoder.send(1);
  const fromStart = ({ frames: { recent } }) =>
    recent.map(({ decodeMs, presentMs, ...frame }) => ({
      ...frame,
      times: [decodeMs, presentMs].map((atMs) => Math.round(atMs - recent[0].decodeMs)),
    }));
  expect(numbersOf(copy.frames.recent, 'video')).toEqual([20, 21, 22, 23, 24, 25, 26, 27, 28]);
  expect(fromStart(copy)).toEqual(fromStart(root));
});

test('a copy that is being read gets the last pictures in a hurry, and no old sound', () => {
  const { copy, attach, encoder } = publish([H264, AAC]);
  const seen = collect(copy);
  encoder.send(18);
  attach();
  encoder.send(1);
  expect(numbersOf(seen, 'video')).toEqual([10, 11, 12, 13, 14, 15, 16, 17, 18]);
  expect(numbersOf(seen, 'audio')).toEqual([18]);
  const [picture, sound] = ['video', 'audio'].map((kind) => seen.findLast(({ track }) => track.kind === kind));
  expect(picture.decodeMs - seen[0].decodeMs).toBeLessThan(2 * STEP_MS);
  expect(sound.decodeMs).toBeCloseTo(picture.decodeMs, 1);
});

test('a new track, a quirk and damage cross while the source runs, and the picture does not break', () => {
  const { root, copy, attach, encoder } = publish([H264, AAC], { recovers: true });
  const seen = collect(copy);
  attach();
  encoder.send(3);
  encoder.tracks = [H264, AAC, KLV];
  encoder.inlet.noteDamage();
  encoder.send(2);
  encoder.tracks = [H264, KLV];
  encoder.inlet.removeTrack(AAC.id);
  encoder.send(1);
  expect(copy.frames.tracks).toEqual(root.frames.tracks);
  expect(copy.frames).toMatchObject({ quirk: 'recovery-points', damage: { video: 1 } });
  expect(seen[0].setup).toEqual(root.frames.recent[0].setup);
  expect([numbersOf(seen, 'video'), numbersOf(seen, 'data')]).toEqual([
    [0, 1, 2, 3, 4, 5],
    [3, 4, 5],
  ]);
});

test('videos with names cross with their pasts, and come and go. A child that knows of one has the first', () => {
  const root = newStream();
  const channel = publishNamed(root);
  const nameless = ({ videos: _, frames, ...rest }) => ({
    ...rest,
    frames: frames.map(({ name: _, ...track }) => track),
  });
  const [child, old] = [link(root), link(root, nameless)];
  channel.send(22);
  child.attach();
  old.attach();
  expect(child.copy.reportTracks().map(({ name, width }) => name + (width ?? ''))).toEqual([
    'a320',
    'b160',
    'en',
    'de',
  ]);
  const [second, own] = [readVariants(child.copy, { video: 'b', audio: 'de' }), readVariants(old.copy)];
  channel.keep('b', 'de');
  channel.send(20);
  channel.keep('a', 'b', 'en', 'de');
  channel.send(20);
  expect([second.codecs, numbersOf(second.frames, 'video')]).toEqual([['H264,AAC'], upTo(62, 15)]);
  expect(numbersOf(second.frames, 'audio').slice(0, 46)).toEqual(upTo(61, 15));
  expect(numbersOf(own.frames, 'video')).toEqual([20, 21, ...upTo(42, 25), ...upTo(62, 50)]);
  expect(child.copy.source.keyframeWantedAtMs).toBeUndefined();
  second.playback.requestKeyframe();
  expect(child.copy.source.keyframeWantedAtMs).toBe(nowMs());
});

test('kinds, fields and codecs of a later release are passed over', () => {
  expect(read([Buffer.of(99, 1)])).toBeUndefined();
  expect(read(noteMessage({ is: 'weather' }))).toBeUndefined();
  const packets = ['H267', 'opus'].map((codec) => ({ codec, parameters: [], layers: 3 }));
  const source = { run: 1, hasPast: false, packets, frames: [], quirk: 'new' };
  const message = read(noteMessage({ is: 'description', lineage: ['root'], source, more: true }));
  expect(new CopySource(message.source, () => {}).inlets).toMatchObject([{ format: { codec: 'opus' } }]);
});

test('B-frames in packets are known to a copy before any packet has come', () => {
  const copy = newStream();
  const packets = [{ codec: 'H264', parameters: [] }];
  copy.feedCopy(new CopySource({ run: 1, hasPast: true, packets, frames: [], quirk: 'b-frames' }, () => {}));
  expect(copy.frames.quirk).toBe('b-frames');
});

test('a past without an end, and any bytes at all, are at worst malformed', () => {
  const source = new CopySource({ run: 1, hasPast: true, packets: [], frames: [] }, () => {});
  const frame = { data: Buffer.alloc(2 ** 20), decodeMs: 0, presentMs: 0, durationMs: 0 };
  const message = read(frameMessage({ track: 0, ageMs: 0, frame }));
  expect(() => Array.from({ length: 100 }, () => source.take(message, 0))).toThrow(MalformedError);
  const random = seededRandom(1);
  for (let trial = 0; trial < 2_000; trial++) {
    // Small bytes make lengths that fit, so that it is read some way in.
    const bytes = Buffer.from(Array.from({ length: trial % 120 }, () => 256 * random() ** 8));
    unlessMalformed(() => read([Buffer.of(trial % 3), bytes]));
  }
});
