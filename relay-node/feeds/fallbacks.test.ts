import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { bareRelay } from '../../test/harness/bare-relay.ts';
import { upTo } from '../../test/harness/flash-and-beep.ts';
import { madeUpReels } from '../../test/harness/made-up-reels.ts';
import {
  collector,
  H264,
  H265,
  madeUpConnection,
  numbersOf,
  playFrom,
  publishTo,
  STEP_MS,
  sender,
} from '../../test/harness/made-up-streams.ts';
import { MAX_FALLBACK_STREAMS } from '../stream/stream-table.ts';
import { FALLBACK_LINGER_MS } from './fallbacks.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const WANTS = { video: ['H264', 'H265'] };
const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const codecsOf = ({ frames }) =>
  frames.map(({ track }) => track.codec).filter((codec, at, all) => codec !== all[at - 1]);

/** The fallback is H.265, and publishers send H.264. */
function rig({ settings, policy } = {}) {
  const files = { slate: [{ track: H265, count: 20, stepMs: STEP_MS }] };
  const { counts, createReels } = madeUpReels(files);
  const calls = [];
  const call = (_, seat) => calls[calls.push({ seat, connection: madeUpConnection() }) - 1].connection;
  const decide = () => ({ fallback: ['slate'], ...settings });
  return { files, counts, calls, ...bareRelay({ decide, policy, createReels, dial: { pull: call, push: call } }) };
}

test('a viewer has the fallback, then the publisher, then the fallback again, on one line of time', async () => {
  const relay = rig({ policy: { publisherWaitMs: 0 } });
  const viewer = await playFrom(relay, WANTS);
  await pass(2_000);
  expect(relay.streams.names()).toEqual({ publishing: [], waiting: ['live/a'] });
  expect(relay.feeds.report('in')).toMatchObject([{ kind: 'fallback', path: 'live/a', state: 'live', item: 'slate' }]);
  const source = await publishTo(relay, [H264]);
  source.send(300);
  expect([relay.feeds.report('in'), relay.counts.closed]).toEqual([[], 1]);
  source.stop();
  await pass(2_000);
  expect(codecsOf(viewer)).toEqual(['H265', 'H264', 'H265']);
  expect(
    numbersOf(
      viewer.frames.filter(({ track }) => track.codec === 'H264'),
      'video',
    ),
  ).toEqual(upTo(300));
  expect(viewer.frames.filter(({ decodeMs }, at) => decodeMs <= viewer.frames[at - 1]?.decodeMs)).toEqual([]);
  expect(viewer.connection.closedFor).toBeUndefined();
  viewer.stop();
  expect(relay.streams.size).toBe(0);
});

test('it stays on air while an origin connects, fails and is tried again', async () => {
  const relay = rig({ settings: { hasOrigin: true, origin: { url: 'rtsp://camera', shownUrl: '', isLast: true } } });
  const viewer = await playFrom(relay, WANTS);
  await pass(1_000);
  relay.calls[0].seat.close({ code: 'remote-unreachable', detail: 'It is off.' });
  await pass(1_000);
  const numbers = numbersOf(viewer.frames, 'video');
  expect(numbers).toEqual(upTo(63).map((count) => count % 20));
  expect(relay.feeds.report('in')).toMatchObject([{ state: 'connecting' }, { kind: 'fallback', state: 'live' }]);
  sender(relay.calls[1].seat.publish(), [H264]).send(10);
  expect(codecsOf(viewer)).toEqual(['H265', 'H264']);
});

test('names without a publisher share one reading, and are limited', async () => {
  const relay = rig();
  const viewers = [];
  for (const number of upTo(MAX_FALLBACK_STREAMS)) {
    viewers.push(await playFrom(relay, WANTS, `live/guess-${number}`));
    await pass(15);
  }
  expect(viewers.map(({ frames }) => !!frames[0]?.setup)).toEqual(viewers.map(() => true));
  await expect(playFrom(relay, WANTS, 'live/one-more')).rejects.toThrow('its limit of 50 streams');
  await publishTo(relay, [H264], { path: 'live/one-more' });
  for (const viewer of viewers) viewer.stop();
  await pass(FALLBACK_LINGER_MS);
  expect(relay.counts).toMatchObject({ opened: 1, closed: 1 });
});

test('none of it is forwarded, even between two publishers', async () => {
  const relay = rig({ settings: { forwards: [{ name: 'tube', url: 'rtmp://tube/a/b', shownUrl: '' }] } });
  const viewer = await playFrom(relay, WANTS);
  await pass(1_000);
  expect(relay.calls).toEqual([]);
  const first = await publishTo(relay, [H264]);
  first.send(5);
  const forwarded = collector();
  relay.calls[0].seat.play(WANTS, forwarded.listener);
  first.stop();
  await pass(1_000);
  (await publishTo(relay, [H264])).send(20);
  expect([codecsOf(viewer).length, codecsOf(forwarded), relay.calls.length]).toEqual([4, ['H264'], 1]);
  expect(numbersOf(forwarded.frames, 'video')).toEqual([...upTo(5), ...upTo(20)]);
});

test('one that is missing is reported and tried again, and one that is taken out stops', async () => {
  const relay = rig({ settings: { fallback: ['later'] } });
  const viewer = await playFrom(relay, WANTS);
  await pass(10);
  expect(relay.feeds.report('in')).toMatchObject([{ state: 'retrying', detail: 'later does not exist.' }]);
  relay.files.later = relay.files.slate;
  await pass(1_000);
  expect(codecsOf(viewer)).toEqual(['H265']);
  const stream = relay.streams.find('live/a');
  stream.configure({ policy: stream.policy, fallback: null });
  stream.review();
  await pass(stream.policy.publisherWaitMs + 1_000);
  expect(viewer.connection.closedFor).toMatchObject({ code: 'stream-ended' });
});
