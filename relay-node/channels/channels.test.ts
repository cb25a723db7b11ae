// Channels in the middle of a relay, on a made-up clock.
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { Refusal } from '../../shared/refusal.ts';
import { bareRelay } from '../../test/harness/bare-relay.ts';
import { AAC, frameOf, H264, H265, KLV, numbersOf, publishTo, STEP_MS } from '../../test/harness/made-up-streams.ts';
import { readVariants } from '../../test/harness/made-up-variants.ts';
import { Channels } from './channels.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const PATH = 'live/show';
const track = (name, stream, kind, more) => ({ name, stream: `live/${stream}`, kind, ...more });
const TRACKS = [track('high', 'a', 'video'), track('low', 'b', 'video'), track('sound', 'a', 'audio')];
const isUnbroken = (numbers) => numbers.length > 20 && numbers.every((number, place) => number === numbers[0] + place);

function studio(tracks = TRACKS, options = {}) {
  const relay = bareRelay(options);
  const [asked, publishers] = [[], new Set()];
  const askEdge = async ({ wish: { path } }) => {
    asked.push(path);
    await options.supply?.(path);
    channels.hold({ path, policy: DEFAULT_POLICY });
  };
  const channels = new Channels({ ...relay, askEdge });
  onTestFinished(() => channels.close({ code: 'shutdown', detail: '' }));
  const configure = (wanted) => {
    const sources = [...new Set(wanted.map(({ stream }) => stream))].map((path) => ({ path, stamp: '' }));
    channels.configure({ channels: wanted.length > 0 ? [{ path: PATH, tracks: wanted }] : [], sources });
  };
  configure(tracks);
  return {
    ...{ relay, asked, configure },
    status: () => channels.report()[0],
    states: () =>
      channels
        .report()
        .flatMap(({ state, tracks }) => [state, ...tracks.map((each) => each.state)])
        .join(' '),
    names: () =>
      relay.streams
        .find(PATH)
        ?.reportTracks()
        .map(({ name }) => name)
        .join(' '),
    read: (variants) => readVariants(relay.streams.find(PATH), variants),
    /** Its frames are numbered from `number`, and its clock is its own. */
    async publish(name, tracks = [H264, AAC], number = 0) {
      const { inlet, stop } = await publishTo(relay, tracks, { path: `live/${name}` });
      const publisher = { inlet, tracks, number, isFrozen: false, stop: () => publishers.delete(publisher) && stop() };
      publishers.add(publisher);
      return publisher;
    },
    async run(ms) {
      for (let left = ms; left > 0; left -= STEP_MS) {
        for (const publisher of [...publishers].filter(({ isFrozen }) => !isFrozen)) {
          for (const each of publisher.tracks) publisher.inlet.write(frameOf(each, publisher.number));
          publisher.number++;
        }
        await vi.advanceTimersByTimeAsync(STEP_MS);
      }
    },
  };
}

test('it waits for a source for as long as it takes, and leaves nothing behind', async () => {
  const { relay, asked, states, names, publish, run, configure } = studio();
  await vi.advanceTimersByTimeAsync(300_000);
  expect([states(), names(), asked.length]).toEqual(['waiting missing missing missing', undefined, 22]);
  const b = await publish('b');
  await run(1_500);
  expect([states(), names()]).toEqual(['live missing live missing', 'low']);
  expect(relay.streams.find('live/b')).toMatchObject({ viewersInTree: 0, fanOut: 0, isRead: true });
  b.stop();
  await run(4_000);
  expect([states(), relay.endings()]).toEqual([
    'waiting missing missing missing',
    ['publish peer-closed', 'publish stream-ended'],
  ]);
  configure([]);
  expect([relay.streams.size, vi.getTimerCount()]).toEqual([0, 0]);
});

test('frames that arrive together have one time, whatever the clocks of their sources', async () => {
  const { publish, run, read } = studio();
  await publish('a');
  await run(100 * STEP_MS);
  await publish('b', [H264], 50_100);
  await run(2_000);
  const [high, low] = [read({ video: 'high', audio: 'sound' }), read({ video: 'low' })];
  await run(1_000);
  const last = ({ frames }, kind) => frames.findLast(({ track }) => track.kind === kind);
  expect(numbersOf(low.frames, 'video').at(-1) - numbersOf(high.frames, 'video').at(-1)).toBe(50_000);
  expect(last(low, 'video').presentMs).toBeCloseTo(last(high, 'video').presentMs, 1);
  const [picture, sound] = high.frames.filter(({ data }) => `${data}` === '#180');
  expect(sound.presentMs).toBeCloseTo(picture.presentMs, 1);
});

test('a source that leaves, returns in another codec or stalls costs the others no frame', async () => {
  const { states, names, publish, run, read, status } = studio();
  const [, b] = [await publish('a'), await publish('b')];
  await run(1_500);
  const viewer = read();
  b.stop();
  await run(2_000);
  expect([states(), names()]).toEqual(['live live missing live', 'high sound']);
  const again = await publish('b', [H265], 1_000);
  await run(1_500);
  expect([names(), status().tracks[1].codec]).toEqual(['high low sound', 'H265']);
  again.isFrozen = true;
  await run(5_000);
  expect([states(), names()]).toEqual(['live live stalled live', 'high sound']);
  again.isFrozen = false;
  await run(1_500);
  expect(states()).toBe('live live live live');
  expect(viewer.codecs).toEqual(['H264,AAC']);
  expect(['video', 'audio'].map((kind) => isUnbroken(numbersOf(viewer.frames, kind)))).toEqual([true, true]);
});

test('a viewer goes to the next video while the first is away, and comes back', async () => {
  const { publish, run, read } = studio();
  const [a] = [await publish('a'), await publish('b', [H264], 5_000)];
  await run(1_500);
  const viewer = read();
  a.stop();
  await run(3_000);
  await publish('a', [H264, AAC], 1_000);
  await run(2_000);
  const pictures = viewer.frames.filter(({ track }) => track.kind === 'video');
  const firsts = pictures.filter(({ track }, place) => track.name !== pictures[place - 1]?.track.name);
  expect(firsts.map(({ track, setup }) => `${track.name} ${!!setup}`)).toEqual(['high true', 'low true', 'high true']);
  expect(pictures.every(({ decodeMs }, place) => decodeMs > (pictures[place - 1]?.decodeMs ?? 0))).toBe(true);
});

test('a track that is given another source changes at a keyframe, in the same session', async () => {
  const { relay, publish, run, read, configure } = studio();
  await Promise.all([publish('a'), publish('b'), publish('c', [H264], 9_003)]);
  await run(1_500);
  const viewer = read();
  await run(500);
  configure([track('high', 'c', 'video'), TRACKS[2]]);
  await run(2_500);
  const pictures = viewer.frames.filter(({ track }) => track.kind === 'video');
  const swapped = numbersOf(pictures, 'video').filter((number) => number > 9_000);
  expect([viewer.codecs, relay.endings(), swapped[0] % 10]).toEqual([['H264,AAC'], [], 0]);
  expect([swapped, numbersOf(viewer.frames, 'audio')].map(isUnbroken)).toEqual([true, true]);
  expect(pictures.every(({ decodeMs }, place) => decodeMs > (pictures[place - 1]?.decodeMs ?? 0))).toBe(true);
});

test('it picks sound by its place, carries data, and says which track a source lacks', async () => {
  const wanted = [
    track('picture', 'a', 'video'),
    track('french', 'a', 'audio', { index: 1, language: 'fra' }),
    track('position', 'a', 'data'),
    track('small', 'a', 'video', { variant: '240p' }),
  ];
  const { relay, publish, run, status } = studio(wanted);
  await publish('a', [H264, AAC, { ...AAC, id: 258, channels: 2 }, KLV]);
  await run(1_500);
  const seen = relay.watch(PATH);
  await run(1_000);
  expect(seen.tracks).toMatchObject([[{ name: 'picture' }, { language: 'fra', channels: 2 }, { codec: 'KLV' }]]);
  expect(isUnbroken(numbersOf(seen.frames, 'data'))).toBe(true);
  expect(status().tracks[3]).toMatchObject({
    state: 'lacking',
    detail: 'live/a has no video "240p". It has "source".',
  });
});

test('it asks again for a source or a name that it is refused, or loses', async () => {
  const refusals = { 'live/a': 2, [PATH]: 1 };
  const supply = (path) => {
    if (refusals[path]-- > 0) throw new Refusal('no-capacity', 'It is full.');
  };
  const { relay, publish, run, status, states } = studio(TRACKS, {
    supply,
    decide: (_, { wish }) => supply(wish.path),
  });
  await publish('a');
  await run(1_000);
  expect(status().tracks[0]).toMatchObject({ state: 'missing', reason: 'no-capacity', detail: 'live/a: It is full.' });
  await run(3_000);
  expect(states()).toBe('live live missing live');
  relay.streams.find(PATH).dismissPublishers({ code: 'kicked', detail: 'By an operator.' });
  expect(status()).toMatchObject({ state: 'retrying', reason: 'kicked' });
  relay.streams.find('live/b').close({ code: 'replaced', detail: '' });
  await publish('b');
  await run(3_000);
  expect([states(), relay.streams.find(PATH).frames.recent.length > 0]).toEqual(['live live live live', true]);
});
