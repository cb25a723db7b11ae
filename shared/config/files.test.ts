import { expect, test } from 'vitest';
import { appSchema } from './app.ts';
import { findFaults } from './check.ts';
import { fallbackOf, originOf } from './streams.ts';

const faultsIn = (live) => findFaults({ apps: { live } }).map(({ message }) => message);
const playing = (play) => ({ files: [{ stream: 'a', play }] });
const named = (stream) => ({ vhost: 'default', app: 'live', stream });

test.each([
  [playing('/etc/passwd'), 'not an absolute path'],
  [playing('C:\\films\\a.mp4'), 'not an absolute path'],
  [playing('https://example.org/a.mp4'), 'or a URL'],
  [playing(['a.mp4', 'b/../../admin-key']), 'must not have ".."'],
  [playing({ video: 'a.ivf', audio: '../a.ogg' }), 'must not have ".."'],
  [playing('films\\a.mp4'), '"/" between folders'],
  [playing('a.mp4 '), 'start or end with a space'],
  [playing([]), 'play'],
  [playing({ video: 'a.ivf' }), '{ video = "a.ivf", audio = "a.ogg" }'],
  [playing({ recording: 'yesterday' }), 'recording'],
  [{ fallback: 'slate.mp4' }, '{ play = "slate.mp4" }'],
  [{ ...playing('a.mp4'), origins: [{ streams: 'a', urls: ['rtsp://192.0.2.9/'] }] }, 'already that of files.0'],
])('%j is refused', (app, fault) => {
  expect(faultsIn(app)).toEqual([expect.stringContaining(fault)]);
});

test('files come before an origin with a wildcard, and a fallback covers the names that it lists', () => {
  const app = appSchema.parse({
    ...playing(['Große Pause..final.mp4', { recording: '0123456789abcdef' }]),
    origins: [{ streams: '*', urls: ['rtsp://192.0.2.9/'] }],
    fallback: { play: 'slate.mp4', streams: ['show', 'cam-*'] },
  });
  expect(originOf(app, named('a')).remotes).toMatchObject([
    { shownUrl: 'file:Große Pause..final.mp4 and 1 more', files: { loop: false } },
  ]);
  expect(['show', 'cam-1', 'other'].map((name) => fallbackOf(app, named(name)))).toEqual([
    ['slate.mp4'],
    ['slate.mp4'],
    null,
  ]);
});
