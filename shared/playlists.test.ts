// biome-ignore-all lint/suspicious/noTemplateCurlyInString: OvenMediaEngine's macros look like that.
import { expect, test } from 'vitest';
import { appSchema } from './config/app.ts';
import { describeIssues } from './describe-issues.ts';
import { fillInName } from './playlist-names.ts';
import { linkedPlaylistsSchema } from './playlists.ts';

const renditions = { low: { video: { height: 180 } }, quiet: { audio: { bitrateKbps: 32 } } };
const read = (abr) => appSchema.safeParse({ renditions, playlists: { abr } });
const listed = (...entries) => ({ renditions: entries.map((entry) => ({ name: 'hd', ...entry })) });
const template = (fields) => ({ templates: [{ name: 'hd', ...fields }] });

test.each([
  [{}, 'playlists.abr: needs at least one of "renditions" or "templates"'],
  [listed({}), 'needs "video" or "audio"'],
  [listed({ video: 'video' }, { video: 'low' }), 'renditions.1.name: "hd" is used twice'],
  [listed({ name: 'a"\n#EXT', video: 'video' }), 'must not hold double quotes'],
  [listed({ video: 'video', audioIndex: 1 }), 'audioIndex: needs a track to count in'],
  [listed({ video: 'low', videoIndex: 1 }), '"low" is one track'],
  [listed({ video: 'low', audio: 'low' }), 'the rendition "low" does not encode audio'],
  [listed({ audio: 'adio' }), 'of which the app has quiet'],
  [listed({ video: 'video', videoIndexHint: 1 }), 'Did you mean "videoIndex"?'],
  [template({ name: '{hieght}p' }), 'has no macro {hieght}. The macros are {track}, {width}'],
  [template({ name: '{heightp' }), 'has a brace'],
  [template({ name: '${Height}p', video: 'none' }), '${Height} needs video'],
  [template({ video: 'none', audio: 'none' }), 'needs video or audio'],
  [template({ video: 'low' }), 'must be "none", or a table of filters'],
  [template({ video: { maxHight: 720 } }), 'Did you mean "maxHeight"?'],
  [template({ video: { minHeight: 720, maxHeight: 360 } }), 'minHeight: is above maxHeight'],
  [template({ video: { track: 'quiet' } }), 'does not encode video'],
])('%j is refused', (playlist, message) => {
  expect(describeIssues(read(playlist).error)).toContain(message);
});

test('what is written crosses the link as it is', () => {
  const { playlists } = read({
    ...listed({ video: 'video', videoIndex: 1, audio: 'audio2' }, { name: 'Ääni', audio: 'quiet' }),
    ...template({ video: { encoding: 'bypassed', maxFrameRate: 29.97 }, audio: 'none' }),
  }).data;
  expect(linkedPlaylistsSchema.parse(playlists)).toEqual(playlists);
});

test('macros have two spellings', () => {
  const video = { id: 'h', width: 640, height: 360, frameRate: 30, bitrateBps: 800_000 };
  const audio = { id: 'audio', sampleRate: 48_000, channels: 2, bitrateBps: 64_000 };
  const oven = '${Width}x${Height} ${Bitrate} ${Framerate} ${Samplerate} ${Channel}';
  expect(fillInName(oven, { video, audio })).toBe('640x360 800000 30 48000 2');
  expect(fillInName('{track} {bitrateKbps}k {language} {channels}', { audio })).toBe('audio 64k und 2');
});
