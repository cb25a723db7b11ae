// What playlists come to, and what their viewers get.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { playlistsSchema } from '../../../shared/playlists.ts';
import { DEFAULT_POLICY } from '../../../shared/policy.ts';
import { collector, madeUpTranscoder } from '../../../test/harness/made-up-streams.ts';
import { bareStream, publishLayers, publishNamed } from '../../../test/harness/made-up-variants.ts';
import { LayerControl } from '../layers/layer-control.ts';
import { PacketPlayback } from '../playback/packet-playback.ts';
import { Playback } from '../playback/playback.ts';
import { entriesOf } from './entries.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const RENDITIONS = {
  ladder: [{ key: 'tiny', video: { codec: 'VP8', height: 90, bitrateKbps: 8 }, audio: 'bypass' }],
  audioRenditions: [{ key: 'mono', video: 'bypass', audio: { codec: 'AAC', channels: 1, sampleRate: 24_000 } }],
};
const SMALL = { templates: [{ name: '{height}p', video: { encoding: 'bypassed', maxHeight: 360 } }] };

function configure(stream, playlists) {
  stream.configure({ policy: DEFAULT_POLICY, ...RENDITIONS, playlists: playlistsSchema.parse(playlists) });
  return stream;
}

describe('entries', () => {
  const template = (video, audio, name = '{track}') => ({ templates: [{ name, video, audio }] });
  const listed = (...renditions) => ({ renditions: renditions.map((each, at) => ({ name: `${at}`, ...each })) });

  test.each([
    [SMALL, '360p=h+audio 180p=q+audio'],
    [template({ encoding: 'encoded' }, 'none', '{width}x{height}@{frameRate}'), '160x90@25=tiny+'],
    [template({ minWidth: 640 }, { encoding: 'encoded' }), 'f=f+mono h=h+mono'],
    [template({ minBitrateKbps: 50, maxBitrateKbps: 100 }), 'h=h+audio'],
    [template({ minFrameRate: 30 }), ''],
    [template({ minFrameRate: 25, maxFrameRate: 25, track: 'video', index: 2 }), 'q=q+audio'],
    [template({ track: 'f' }, {}, 'hd'), 'hd=f+audio hd (2)=f+mono'],
    [template('none', { maxSampleRate: 24_000, maxChannels: 1 }, '{sampleRate}'), '24000=+mono'],
    [listed({ audio: 'audio' }, { video: 'video', videoIndex: 2 }, { video: 'video' }), '2=source+ 1=q+ 0=+audio'],
    [listed({ video: 'video', videoIndex: 3 }, { video: 'x' }, { video: 'h', audio: 'audio', audioIndex: 1 }), '2=h+'],
    [{ ...listed({ video: 'h', audio: 'audio' }), ...SMALL }, '0=h+audio 180p=q+audio'],
  ])('%j', (index, expected) => {
    const stream = configure(bareStream(), { index });
    publishLayers(stream).run(1_200);
    const shown = ({ name, video, audio }) => `${name}=${video?.id ?? ''}+${audio?.id ?? ''}`;
    expect(entriesOf(stream, undefined).map(shown).join(' ')).toBe(expected);
  });
});

describe('a viewer of WebRTC', () => {
  function view(stream, playlist) {
    const seen = { tracks: [], changes: 0, failures: [] };
    const playback = new PacketPlayback(
      { video: ['VP8', 'H264'], audio: ['opus'], playlist },
      (tracks, keyframe) => {
        if (tracks[0] !== seen.tracks[0]) Object.assign(seen, { changes: seen.changes + 1, wasAtKeyframe: !!keyframe });
        seen.tracks = tracks;
      },
      (reason) => [seen.failures.push(reason), playback.close()],
    );
    const layers = new LayerControl(playback, () => stream);
    playback.follow(stream);
    playback.start();
    const names = () => layers.state().layers.map(({ name }) => name);
    const steps = () => layers.standing().steps.map(({ aim }) => aim.layer);
    return Object.assign(seen, { playback, layers, names, steps, width: () => seen.tracks[0]?.picture?.width });
  }

  test("has the playlist's entries as its ladder, and the publisher's own packets", () => {
    const stream = configure(bareStream(), { small: SMALL });
    const { run } = publishLayers(stream, { keyframeEvery: 0 });
    run(1_200);
    const [viewer, plain] = [view(stream, 'small'), view(stream)];
    expect([viewer.names(), viewer.steps(), viewer.width(), plain.width()]).toEqual([
      ['360p', '180p'],
      ['h', 'q'],
      640,
      1280,
    ]);
    expect(viewer.tracks).toEqual([stream.simulcast.layers[1].track, stream.trackOf('audio')]);
    expect(() => viewer.layers.choose({ layer: 'f' })).toThrow('Choose one of h, q, auto.');
    viewer.layers.choose({ layer: '180p' });
    run(200);
    expect([viewer.width(), viewer.layers.state().current, viewer.wasAtKeyframe]).toEqual([320, 'q', true]);
  });

  test('follows layers as they come and pause, and the next publisher', () => {
    const stream = configure(bareStream(), { small: SMALL });
    const viewer = view(stream, 'small');
    const { run, paused, close } = publishLayers(stream, { keyframeEvery: 0 });
    paused.add('h');
    run(1_200);
    expect([viewer.names(), viewer.width()]).toEqual([['180p'], 320]);
    paused.clear();
    run(1_200);
    expect([viewer.names(), viewer.width(), viewer.wasAtKeyframe]).toEqual([['360p', '180p'], 640, true]);
    paused.add('h');
    run(1_200);
    expect(viewer.layers.state().current).toBe('q');
    paused.clear();
    run(1_200);
    expect(viewer.layers.state().current).toBe('h');
    close();
    publishLayers(stream, { ids: ['q'] }).run(1_200);
    expect([viewer.layers.state().current, viewer.names(), viewer.width()]).toEqual(['source', ['180p'], 320]);
  });

  test('follows the configuration, and ends with its playlist', () => {
    const stream = configure(bareStream(), { small: SMALL });
    const { run } = publishLayers(stream, { keyframeEvery: 0 });
    run(1_200);
    const [viewer, plain] = [view(stream, 'small'), view(stream)];
    configure(stream, { small: { renditions: [{ name: 'least', video: 'q' }] }, index: SMALL });
    run(200);
    expect([viewer.names(), viewer.width(), viewer.tracks.length, plain.width()]).toEqual([['least'], 320, 1, 640]);
    configure(stream, {});
    run(200);
    expect(viewer.failures).toEqual([{ code: 'reconfigured', detail: expect.stringContaining('no playlist "small"') }]);
    expect([plain.width(), plain.layers.state().current]).toEqual([1280, 'f']);
    plain.playback.close();
    stream.source.close = () => stream.removeSource(stream.source);
    stream.close({});
    vi.advanceTimersByTime(100);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('stays on the best of a playlist that is not adaptive, until it asks', () => {
    const stream = configure(bareStream(), { index: { ...SMALL, adaptive: false } });
    publishLayers(stream).run(1_200);
    const viewer = view(stream);
    expect([viewer.steps(), viewer.layers.state().automatic]).toEqual([['h'], false]);
    viewer.layers.choose({});
    expect([viewer.steps(), viewer.layers.state().automatic]).toEqual([['h', 'q'], true]);
  });

  test('is refused a playlist that nothing matches, and does without an entry that cannot be made', () => {
    const stream = configure(bareStream(), {
      huge: { templates: [{ name: 'huge', video: { minHeight: 2160 } }] },
      made: { renditions: ['mono', 'audio'].map((audio) => ({ name: audio, video: 'q', audio })) },
      first: {
        renditions: [
          { name: 'a', video: 'tiny' },
          { name: 'b', audio: 'audio' },
        ],
      },
    });
    publishLayers(stream).run(6_000);
    expect(() => view(stream, 'huge')).toThrow(`None of the stream's tracks is in the playlist "huge".`);
    expect(() => view(stream, 'first')).toThrow('This relay has no transcoder.');
    expect(
      view(stream, 'made')
        .layers.state()
        .layers.map(({ id }) => id),
    ).toEqual(['q', 'q.audio']);
  });

  test("changes among a channel's videos without a transcode, and is not disturbed by the others", () => {
    const transcoder = madeUpTranscoder();
    const sounds = { a: 'en', b: 'de' };
    const renditions = Object.entries(sounds).map(([video, audio]) => ({ name: video, video, audio }));
    const stream = configure(bareStream({ transcoder }), { pairs: { renditions } });
    const channel = publishNamed(stream);
    channel.send(22);
    const [viewer, plain] = [view(stream, 'pairs'), view(stream)];
    expect([viewer.names(), plain.names()]).toEqual([
      ['a', 'b'],
      ['a', 'b', 'tiny'],
    ]);
    expect([...transcoder.running].map(({ input }) => input.name)).toEqual(['en']);
    viewer.playback.takeAim({ layer: 'b' }, 'now');
    viewer.layers.choose({ layer: 'b' });
    const { changes } = viewer;
    channel.keep('b', 'de');
    channel.send(10);
    expect(plain.layers.state().current).toBe('b');
    channel.keep('a', 'b', 'en', 'de');
    channel.send(10);
    expect([viewer.layers.state().current, viewer.changes]).toEqual(['b', changes]);
  });
});

test('a reader of frames gets the best entry once there is one, and the next without going back in time', () => {
  const stream = configure(bareStream(), { small: SMALL });
  const { codecs, frames, listener } = collector();
  new Playback({ video: ['VP8'], audio: ['opus'], playlist: 'small' }, listener, () => {}).follow(stream);
  const { run } = publishLayers(stream);
  run(3_000);
  configure(stream, { small: { renditions: [{ name: 'least', video: 'q' }] } });
  run(2_000);
  const times = frames.flatMap(({ track, decodeMs }) => (track.kind === 'video' ? decodeMs : []));
  expect(times).toEqual([...new Set(times)].sort((a, b) => a - b));
  const widths = frames.flatMap(({ track, data }) => (track.kind === 'video' ? data.readUInt16BE(10) : []));
  expect([codecs, new Set(widths), widths.length > 60]).toEqual([['VP8,opus', 'VP8'], new Set([640, 320]), true]);
});
