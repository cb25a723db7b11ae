import { expect, test } from 'vitest';
import { checkDelta, checkPlaylist, checkReload, checkRenditions, SECTIONS } from './hls-rules.ts';

const MULTIVARIANT = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="Main mix",DEFAULT=YES,AUTOSELECT=YES,CHANNELS="2",URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS="avc1.64001f,mp4a.40.2",RESOLUTION=640x360,AUDIO="sound"
v.m3u8
`;

/** Segments of two parts of a second each, and one more part. Segment 14 follows a discontinuity. */
function media({ name = 'v', first = 10, open = 20, skipped = 0, partsFrom = open - 3, lateMs = 0 } = {}) {
  const part = (number, index) => `#EXT-X-PART:DURATION=1.000,URI="${name}${number}.${index}"`;
  const segment = (number, at) => [
    number === 14 && '#EXT-X-DISCONTINUITY',
    (number === 14 || at === 0) && `#EXT-X-MAP:URI="init${number < 14 ? 0 : 1}"`,
    (number === 14 || at === 0) && `#EXT-X-PROGRAM-DATE-TIME:${new Date(2000 * number + lateMs).toISOString()}`,
    number >= partsFrom && `${part(number, 0)},INDEPENDENT=YES`,
    number >= partsFrom && number < open && part(number, 1),
    number < open && `#EXTINF:2.000,\n${name}${number}.m4s`,
  ];
  const lines = [
    '#EXTM3U\n#EXT-X-VERSION:9\n#EXT-X-TARGETDURATION:2\n#EXT-X-PART-INF:PART-TARGET=1.0',
    '#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL=12,HOLD-BACK=6,PART-HOLD-BACK=3',
    `#EXT-X-MEDIA-SEQUENCE:${first}\n#EXT-X-DISCONTINUITY-SEQUENCE:${first > 14 ? 1 : 0}`,
    skipped > 0 && `#EXT-X-SKIP:SKIPPED-SEGMENTS=${skipped}`,
    ...Array.from({ length: open + 1 - first - skipped }, (_, at) => segment(first + skipped + at, at)).flat(),
    `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="${name}${open}.1"`,
    `#EXT-X-RENDITION-REPORT:URI="${name === 'v' ? 'a' : 'v'}.m3u8",LAST-MSN=${open},LAST-PART=0`,
  ];
  return `${lines.filter(Boolean).join('\n')}\n`;
}

const NOW = media();
const LATER = media({ first: 11, open: 21 });
const DELTA = media({ skipped: 4 });
const AUDIO = media({ name: 'a' });
const typed = (text) => `${text}#EXT-X-PLAYLIST-TYPE:EVENT\n`;
const inMedia = (from, to) => checkPlaylist(NOW.replace(from, to));
const inMultivariant = (from, to) => checkPlaylist(MULTIVARIANT.replace(from, to));
const withRendition = (attributes) => inMultivariant(/$/, `#EXT-X-MEDIA:TYPE=AUDIO,${attributes}\n`);
const onReload = (from, to) => checkReload(NOW, LATER.replace(from, to));
const beside = (audio) => checkRenditions(MULTIVARIANT, { 'v.m3u8': NOW, 'a.m3u8': audio });

const BREACHES = {
  characters: () => inMedia('v12.m4s', 'v12\u0007.m4s'),
  whitespace: () => inMedia('v12.m4s', 'v12.m4s '),
  'one-kind': () => inMultivariant(/$/, '#EXT-X-ENDLIST\n'),
  'known-tag': () => inMedia('PART-INF', 'PARTINF'),
  'attribute-list': () => inMedia('HOLD-BACK=6', 'HOLD-BACK=6,HOLD-BACK=7'),
  'value-type': () => inMedia('TARGETDURATION:2', 'TARGETDURATION:2.0'),
  'required-attribute': () => inMultivariant('BANDWIDTH=900000,', ''),
  'first-line': () => inMedia(/^/, '\n'),
  'tag-once': () => inMedia(/$/, '#EXT-X-VERSION:9\n'),
  version: () => checkPlaylist(DELTA.replace('VERSION:9', 'VERSION:6')),
  'target-duration': () => inMedia('#EXT-X-TARGETDURATION:2\n', ''),
  'segment-duration': () => inMedia('EXTINF:2.000', 'EXTINF:2.500'),
  'sequence-first': () => inMedia(/(#EXT-X-MEDIA-SEQUENCE:10\n)(.*)/s, '$2$1'),
  'part-target': () => inMedia(/#EXT-X-PART-INF.*\n/, ''),
  'skip-boundary': () => inMedia('UNTIL=12', 'UNTIL=11.9'),
  'hold-back': () => inMedia('HOLD-BACK=6', 'HOLD-BACK=5.9'),
  'part-hold-back': () => inMedia('PART-HOLD-BACK=3', 'PART-HOLD-BACK=1.9'),
  'segment-info': () => inMedia('#EXTINF:2.000,\n', ''),
  'tags-before-parts': () => inMedia('#EXTINF:2.000,\nv19', '#EXT-X-DISCONTINUITY\n$&'),
  'part-too-long': () => inMedia('1.000,URI="v20.0"', '1.001,URI="v20.0"'),
  'part-too-short': () => inMedia('1.000,URI="v20.0",INDEPENDENT=YES', '0.849,URI="v20.0"'),
  'parts-fill-segment': () => inMedia('1.000,URI="v19.1"', '0.900,URI="v19.1"'),
  'stale-parts': () => checkPlaylist(media({ partsFrom: 16 })),
  'hint-after-end': () => inMedia(/$/, '#EXT-X-ENDLIST\n'),
  'one-hint': () => inMedia(/$/, '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="v21.0"\n'),
  'hint-is-new': () => inMedia('v20.1', 'v20.0'),
  'relative-report': () => inMedia('a.m3u8', 'https://relay.example/a.m3u8'),
  'date-after-discontinuity': () => inMedia(/.*00:28\.000Z\n/, ''),
  'date-order': () => inMedia('00:28.000Z', '00:27.000Z'),
  'map-change': () => inMedia('#EXT-X-DISCONTINUITY\n', ''),
  'unique-uri': () => inMedia('v12.m4s', 'v11.m4s'),
  'skipped-too-much': () => checkPlaylist(media({ skipped: 5 })),
  'profile-date': () => inMedia(/.*DATE-TIME.*\n/g, ''),
  'profile-hint': () => inMedia(/.*PRELOAD-HINT.*\n/, ''),

  'variant-uri': () => inMultivariant('v.m3u8\n', ''),
  'group-reference': () => inMultivariant('AUDIO="sound"', 'AUDIO="noise"'),
  codecs: () => inMultivariant(',mp4a.40.2', ''),
  'rendition-attributes': () => inMultivariant('AUTOSELECT=YES', 'AUTOSELECT=NO'),
  'group-members': () => withRendition('GROUP-ID="sound",NAME="Second",DEFAULT=YES'),
  'matching-groups': () => withRendition('GROUP-ID="other",NAME="Second"'),

  'constant-tags': () => onReload('TARGETDURATION:2', 'TARGETDURATION:3'),
  'media-sequence': () => checkReload(NOW, media({ first: 9 })),
  'discontinuity-sequence': () => checkReload(NOW, media({ first: 15 }).replace('Y-SEQUENCE:1', 'Y-SEQUENCE:0')),
  'segment-changed': () => onReload('v12.m4s', 'other.m4s'),
  'part-changed': () => onReload('"v19.0",INDEPENDENT=YES', '"v19.0"'),
  'end-removed': () => checkReload(NOW, NOW.replace(/.*"v20\.0".*\n/, '')),
  'fixed-playlist': () => checkReload(typed(NOW), typed(LATER)),
  'short-window': () => checkReload(NOW, media({ first: 18 })),
  'part-dropped-early': () => checkReload(NOW, media({ partsFrom: 19 })),
  'hint-kept': () => onReload('v20.1', 'v20.b'),
  'skipped-too-little': () => checkDelta(NOW, NOW),
  'delta-merges': () => checkDelta(NOW, DELTA.replace('Y-SEQUENCE:0', 'Y-SEQUENCE:1')),

  'same-tags': () => beside(AUDIO.replace('PART-HOLD-BACK=3', 'PART-HOLD-BACK=4')),
  'same-dates': () => beside(AUDIO.replace(/.*DATE-TIME.*\n/g, '')),
  'same-discontinuities': () => beside(AUDIO.replace('#EXT-X-DISCONTINUITY\n', '')),
  'same-content': () => beside(media({ name: 'a', first: 12 })),
  'in-step': () => beside(media({ name: 'a', lateMs: 1100 })),
  'report-for-each': () => beside(AUDIO.replace(/.*RENDITION-REPORT.*\n/, '')),
  'report-is-current': () => beside(AUDIO.replace('LAST-MSN=20', 'LAST-MSN=19')),
};

test('playlists that keep the rules have no violations', () => {
  const ended = '#EXTM3U\r\n#EXT-X-TARGETDURATION:4\r\n# a comment\r\n#EXTINF:4,A title\r\n0.ts\r\n#EXT-X-ENDLIST\r\n';
  expect([
    ...[MULTIVARIANT, NOW, LATER, DELTA, ended].flatMap(checkPlaylist),
    ...[NOW, LATER, DELTA, media({ first: 15, open: 25 })].flatMap((next) => checkReload(NOW, next)),
    ...checkDelta(NOW, DELTA),
    ...checkDelta(NOW, media({ first: 11, open: 22, skipped: 5 })),
    ...beside(AUDIO),
  ]).toEqual([]);
});

test.each(Object.keys(SECTIONS))('a breach of the rule %s is found', (rule) => {
  expect(BREACHES[rule]()).toContainEqual({ rule, section: SECTIONS[rule], detail: expect.any(String) });
});
