import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratchFile } from '../../test/harness/per-test.ts';
import { parseMux, readMuxFile } from './mux-file.ts';

const SHOW = readFileSync(new URL('../../test/fixtures/show.mux', import.meta.url), 'utf8');
const SETTINGS = {
  tracks: [
    { name: 'high', stream: 'live/large', kind: 'video' },
    { name: 'sound', stream: 'live/large', kind: 'audio', language: 'eng' },
    { name: 'low', stream: 'live/small', kind: 'video' },
  ],
  playlists: {
    abr: {
      renditions: [
        { name: 'Télé', video: 'high', audio: 'sound' },
        { name: 'Phone', video: 'low', audio: 'sound' },
      ],
    },
  },
};
const read = (content) => readMuxFile(scratchFile('show.mux', content));
const changed = (from, to) => SHOW.replace(from, () => to);

test.each([
  ['as it is', SHOW],
  ['with a BOM and CRLF', `\uFEFF${SHOW.replaceAll('\n', '\r\n')}`],
  ['in UTF-16LE', Buffer.from(`\uFEFF${SHOW}`, 'utf16le')],
  ['in UTF-16BE with no BOM', Buffer.from(SHOW, 'utf16le').swap16()],
  ['with comments', changed('<Name>show', '<!-- <Name>old</Name> & -- --><Name>sh<!-- -->ow')],
  ['with entities', changed('Télé', 'T&#233;l&#xE9;')],
  ['with CDATA', changed('>Phone<', '> <![CDATA[Phone]]>\n<')],
  [
    'with a DOCTYPE and attributes',
    changed('<Multiplex>', `<!DOCTYPE Multiplex SYSTEM "m.dtd"><Multiplex a='>' xmlns="x">`),
  ],
  ['with tags in another case', SHOW.replaceAll('Url>', 'URL>')],
  ['named only by its file', changed(/<OutputStream>.*<\/OutputStream>/s, '')],
])('a file is read %s', (_, content) => {
  expect(read(content)).toEqual({
    name: 'show',
    settings: SETTINGS,
    notes: [expect.stringMatching(/^sound_opus is the same/)],
  });
});

test.each([
  [
    changed('<Multiplex>', '<!DOCTYPE m [<!ENTITY a "b">]><Multiplex>'),
    'line 2: the declarations of a DOCTYPE are not read',
  ],
  [changed('Phone', '&phone;'), "line 47: &phone; is not one of XML's entities"],
  [changed('</Url>', '</Uri>'), 'line 9: </Uri> is out of place: <Url> of line 9 is still open'],
  [Buffer.from(SHOW, 'latin1'), 'line 42: this is not UTF-8 or UTF-16 text'],
  [`${SHOW}<Multiplex/>`, 'follows the end of the document'],
  [`\`\`\`xml\n${SHOW}`, 'line 1: there is text outside the XML'],
  ['<Server/>', 'the root must be <Multiplex>'],
  ['<a>'.repeat(100), 'nested over 32 deep'],
  [
    changed('stream://default/live/large', 'rtmp://host/live/large'),
    'line 9: <Url> must be like stream://default/app/stream',
  ],
  [changed('<Name>show', '<Name>../show'), 'line 3: the <Name> of <OutputStream> will not do'],
  [changed('<Name>show</Name>', '<Name>a</Name><Name>b</Name>'), '<OutputStream> has <Name> twice'],
  [changed('>low</New', '>high</New'), 'already has the <NewTrackName> "high"'],
  [changed('<Video>low', '<Video>lo'), 'line 48: "lo" is not the <NewTrackName> of any video. There are: high, low'],
  [changed('low</Video>', 'low</Video><VideoIndexHint>1</VideoIndexHint>'), '<VideoIndexHint> must be 0'],
  [changed(/<Playlists>.*<\/Playlists>/s, '').replace('bypass_video', 'main'), 'whether "main" is video or audio'],
  [changed('>eng<', '>English<'), 'language: must be three small letters'],
])('a fault is named with its line: %#', (content, message) => {
  expect(() => read(content)).toThrow(message);
});

test('no file that is cut short makes a channel', () => {
  for (let length = 0; length < SHOW.trimEnd().length; length++)
    expect(() => parseMux(SHOW.slice(0, length), 'show')).toThrow(expect.objectContaining({ name: 'XmlError' }));
});

test('an unusual track is a variant, another virtual host is kept, and what is left out is said', () => {
  const text = changed('default/live/small', 'far/tv/small')
    .replace('bypass_video', 'video_720')
    .replace('<NewTrackName>sound_opus', '<AudioIndex>1</AudioIndex><PublicName>B & B</PublicName>$&');
  const { settings, notes } = read(text);
  expect(settings.tracks).toEqual([
    { ...SETTINGS.tracks[0], variant: 'video_720' },
    SETTINGS.tracks[1],
    { name: 'sound_opus', stream: 'live/large', kind: 'audio', index: 1 },
    { ...SETTINGS.tracks[2], stream: 'far/tv/small' },
  ]);
  expect(notes).toEqual(['<PublicName> of line 22 has no meaning here, and is left out.']);
});

test('a template keeps its filters, in the units that are used here', () => {
  const name = ['$', '{Height}p'].join('');
  const template = `<Options><WebRtcAutoAbr>False</WebRtcAutoAbr></Options><RenditionTemplate><Name>${name}</Name>
    <VideoTemplate><EncodingType>bypassed</EncodingType><MaxFPS>30</MaxFPS><MinBitrate>500000</MinBitrate></VideoTemplate>
    <AudioTemplate><VariantName>sound_opus</VariantName><EncodingType>encoded</EncodingType><MaxChannel>2</MaxChannel></AudioTemplate>
    </RenditionTemplate>`;
  const video = { encoding: 'bypassed', maxFrameRate: 30, minBitrateKbps: 500 };
  expect(read(changed(/<Rendition>.*<\/Rendition>/s, template)).settings.playlists).toEqual({
    abr: { adaptive: false, templates: [{ name, video, audio: { track: 'sound', maxChannels: 2 } }] },
  });
});
