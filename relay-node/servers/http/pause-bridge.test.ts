import { expect, test } from 'vitest';
import { PauseBridge } from './pause-bridge.ts';

const config = { type: 'config', codec: 'H264' };
const picture = { type: 'frame', codec: 'H264' };
const sound = { type: 'frame', codec: 'AAC' };

function timesOf(tags, timestampsMs) {
  const bridge = new PauseBridge();
  return tags.map((tag, place) => bridge.timeOf(tag, timestampsMs[place]));
}

test('only a new configuration and its first picture are moved to the start of a pause', () => {
  const tags = [config, picture, sound, config, sound, picture, picture];
  expect(timesOf(tags, [100, 100, 880, 900, 903, 900, 933])).toEqual([100, 100, 880, 133, 903, 133, 933]);
});

test('a still picture, a new configuration of the sound, and one without a pause change no time', () => {
  const tags = [picture, { ...sound, type: 'config' }, picture, config, picture];
  expect(timesOf(tags, [0, 4000, 5000, 5016, 5016])).toEqual([0, 4000, 5000, 5016, 5016]);
});
