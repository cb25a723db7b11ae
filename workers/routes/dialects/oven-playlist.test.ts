import { expect, test } from 'vitest';
import { OvenPlaylist } from './oven-playlist.ts';

const layer = (id, height) => ({ id, source: 'publisher', active: true, height });
const state = (current, ...layers) => ({ layers, current, automatic: true });

/** A playlist is shown by its entries, with "+" for each that OvenPlayer would add to its menu. */
function told(playlist, ...args) {
  return playlist
    .notificationsOf(...args)
    .map(
      ({ message }) =>
        message.rendition_name ?? message.renditions.map(({ name, video_track: track }) => (track ? `+${name}` : name)),
    );
}

test('each layer is added once, in a place that it keeps, as soon as its size is known', () => {
  const playlist = new OvenPlaylist();
  expect(told(playlist, state('low', layer('high'), layer('low')))).toEqual([]);
  expect(told(playlist, state('low', layer('high'), layer('low', 180)))).toEqual([['+low'], 'low']);
  const both = [layer('high', 720), layer('low', 180)];
  expect(told(playlist, state('low', ...both))).toEqual([['low', '+high'], 'low']);
  expect(told(playlist, state('low', ...both))).toEqual([]);
  expect(told(playlist, state('high', ...both))).toEqual(['high']);
  expect(told(playlist, state(null, ...both))).toEqual([]);
});

test('a layer that has gone is known as lost, and what is playing can be said again', () => {
  const playlist = new OvenPlaylist();
  told(playlist, state('high', layer('high', 720)));
  const next = state('source', layer('source', 360));
  expect(told(playlist, next)).toEqual([['high', '+source'], 'source']);
  expect(['high', 'source', 'never'].map((name) => playlist.hasLost(name))).toEqual([true, false, false]);
  expect(told(playlist, next, true)).toEqual(['source']);
});

test("a playlist's entries are on the menu by their names, whatever ids the publisher gives them", () => {
  const playlist = new OvenPlaylist('abr');
  const named = (id) => ({ ...layer(id, 360), name: 'Low (360p)' });
  expect(told(playlist, state('half', named('half')))).toEqual([['+Low (360p)'], 'Low (360p)']);
  expect(told(playlist, state('1', named('1')))).toEqual([]);
  expect(playlist.idOf('Low (360p)')).toBe('1');
  expect(() => playlist.idOf('Low (1p)')).toThrow('one of those announced: Low (360p).');
});
