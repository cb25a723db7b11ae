import { describe, expect, test } from 'vitest';
import { appSchema } from './app.ts';
import { orderOf } from './channel-graph.ts';
import { findFaults } from './check.ts';
import { diffConfig } from './diff.ts';
import { originOf } from './streams.ts';

const video = (stream, at = 0) => ({ name: `v${at}`, stream, kind: 'video' });
const of = (...streams) => ({ tracks: streams.map(video) });
const faultsIn = (document) => findFaults(document).map(({ message }) => message);
const faultsOf = (live) => faultsIn({ apps: { live } });
const SMALL = { small: { video: { height: 240 } } };

describe('a cycle is refused, and named', () => {
  test('of one channel, however its path is spelt', () => {
    expect(faultsOf({ channels: { a: of('live/cam', 'default/live/a') } })).toEqual([
      'apps.live.channels.a: this makes a cycle: live/a reads live/a. Remove one link',
    ]);
  });

  test('across apps and virtual hosts, and through the name of a rendition', () => {
    const apps = { live: { channels: { lead: of('live/a'), a: of('far/tv/b_small') } } };
    const tv = { renditions: SMALL, channels: { b: of('far/tv/c'), c: of('live/a') } };
    expect(faultsIn({ apps, vhosts: { far: { apps: { tv } } } })).toEqual([
      'apps.live.channels.a: this makes a cycle: live/a reads far/tv/b_small, a rendition of far/tv/b, which reads far/tv/c, which reads live/a. Remove one link',
    ]);
  });

  test('and many ways to one source are none, nor slow', () => {
    const rung = (at) => [`live/l${at + 1}`, `live/r${at + 1}`];
    const rungs = Array.from({ length: 50 }, (_, at) => ['l', 'r'].map((side) => [side + at, of(...rung(at))]));
    expect(faultsOf({ channels: Object.fromEntries(rungs.flat()) })).toEqual([]);
  });
});

test.each([
  [
    { channels: { a: { tracks: [video('live/x'), video('live/y')] } } },
    'tracks.1.name: another track is already called "v0"',
  ],
  [{ channels: { a: { tracks: [{ ...video('live/x'), kind: 'data' }] } } }, 'needs video or audio'],
  [{ channels: { a: of('cam') } }, 'must be "app/stream"'],
  [{ channels: { a_small: of('live/x') }, renditions: SMALL }, 'is the name of the rendition "small"'],
  [
    { channels: { a: of('live/x') }, origins: [{ streams: 'a', urls: ['rtmp://host/a/b'] }] },
    'already that of origins.0',
  ],
  [{ channels: { a: of('live/x') }, udp: [{ ports: 4000, stream: 'a' }] }, 'already that of channels.a'],
  [
    { channels: { a: { ...of('live/x'), playlists: { abr: { renditions: [{ name: 'hd', video: 'v1' }] } } } } },
    'playlists.abr.renditions.0.video: the channel has no video called "v1". It has v0',
  ],
  [
    {
      channels: { a: { ...of('live/x'), playlists: { abr: { templates: [{ name: 'x', audio: { track: 'v0' } }] } } } },
    },
    'templates.0.audio: the channel has no audio called "v0". It has none',
  ],
])('settings that cannot work are refused: %#', (live, fault) => {
  expect(faultsOf(live)).toEqual([expect.stringContaining(fault)]);
});

test('channels and their sources are limited over all apps', () => {
  const many = (count, width) =>
    Object.fromEntries(
      Array.from({ length: count }, (_, at) => [
        `c${at}`,
        of(...Array.from({ length: width }, (_, place) => `x/s${at}-${place}`)),
      ]),
    );
  expect(faultsOf({ channels: many(100, 2) })).toEqual([]);
  expect(faultsIn({ apps: { a: { channels: many(100, 1) }, b: { channels: many(1, 1) } } })).toEqual([
    'all apps together may have 100 channels',
  ]);
  expect(faultsOf({ channels: many(67, 3) })).toEqual(['all channels together may read 200 streams']);
});

test("a rendition's name is read from its stream, and only what it transcodes is a variant", () => {
  const app = appSchema.parse({ renditions: SMALL });
  const orders = ['video', 'audio'].map((kind) => orderOf({ ...video('live/cam_small'), kind }, () => app));
  expect(orders.map(({ stream, variant }) => [stream, variant])).toEqual([
    ['live/cam', 'small'],
    ['live/cam', undefined],
  ]);
});

test('an origin with a wildcard leaves a channel alone', () => {
  const app = appSchema.parse({
    channels: { a: of('live/x') },
    origins: [{ streams: '*', urls: ['rtmp://host/a/b'] }],
  });
  expect(['a', 'x'].map((stream) => !!originOf(app, { vhost: 'default', app: 'live', stream }))).toEqual([false, true]);
});

test('the history names the channel that was added, even the first', () => {
  const changes = diffConfig({ apps: { live: {} } }, { apps: { live: { channels: { a: of('live/x') } } } });
  expect(changes.map(({ key }) => key)).toEqual(['apps.live.channels.a']);
});
