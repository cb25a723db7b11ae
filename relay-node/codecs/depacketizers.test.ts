import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ffmpeg, numberedPictures } from '../../test/harness/clips.ts';
import { flashingFrames } from '../../test/harness/flash-and-beep.ts';
import { packetized } from '../../test/harness/offline-recording.ts';
import { MalformedError, unlessMalformed } from '../protocols/malformed.ts';
import { durationMsOf } from './audio.ts';
import { CODEC_NAMES } from './catalog.ts';
import { createDepacketizer } from './depacketizers.ts';

const depacketizerFor = (codec, parameters = {}) =>
  createDepacketizer({ codec, parameters: new Map(Object.entries(parameters)) });
const encode = (codec, options) => flashingFrames(codec, { seconds: 0.2, size: '330x186', options });
const withLengths = (units) =>
  Buffer.concat(units.flatMap((unit) => [Buffer.from(unit.length.toString(16).padStart(8, '0'), 'hex'), unit]));
const MP4_TO_PIPE = '-movflags frag_keyframe+delay_moov -f mp4 -';

/** The contents of the first box of this type. */
function boxIn(file, type) {
  const at = file.indexOf(type);
  return file.subarray(at + 4, at - 4 + file.readUInt32BE(at - 4));
}

describe.each(['H264', 'H265', 'VP8', 'VP9', 'AV1'])('%s', (codec) => {
  const frames = encode(codec);
  const payloads = packetized(codec, frames);

  test("the encoder's frames come back, and only the first is a keyframe", () => {
    const depacketize = depacketizerFor(codec);
    const made = payloads.map((frame) => depacketize(frame));
    // AV1 loses its temporal delimiter.
    const expected = frames.map((frame) =>
      Array.isArray(frame) ? withLengths(frame) : frame.subarray(codec === 'AV1' ? 2 : 0),
    );
    expect(made.map(({ data }) => data)).toEqual(expected);
    expect(made.map(({ setup }) => setup && [setup.width, setup.height, setup.reorderDepth])).toEqual([
      [330, 186, 0],
      ...Array(5),
    ]);
  });

  test('a keyframe without its start is not taken for one', () => {
    for (let lost = 1; lost < payloads[0].length; lost++) {
      expect(unlessMalformed(() => depacketizerFor(codec)(payloads[0].slice(lost)))?.setup).toBeUndefined();
    }
  });

  test('damage to a frame never throws anything but MalformedError', async () => {
    const damage = fc.array(fc.tuple(fc.nat(2), fc.nat(60), fc.nat(255), fc.boolean()), { minLength: 1, maxLength: 6 });
    const property = fc.property(damage, (changes) => {
      const frame = payloads[0].map((payload) => Buffer.from(payload));
      for (const [packet, at, byte, isCut] of changes) {
        const place = packet % frame.length;
        frame[place][at] = byte;
        if (isCut) frame[place] = frame[place].subarray(0, at + 1);
      }
      expect(() => unlessMalformed(() => depacketizerFor(codec)(frame))).not.toThrow();
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

test.each([
  ['H264', '-profile:v baseline', 'avcC', 'h264'],
  ['H264', '-pix_fmt yuv422p10le', 'avcC', 'h264'],
  ['H265', '-pix_fmt yuv420p10le', 'hvcC', 'hevc', 22],
  ['AV1', '', 'av1C', 'obu'],
  ['AV1', '-pix_fmt yuv444p10le', 'av1C', 'obu'],
  ['AV1', '-pix_fmt yuv422p12le', 'av1C', 'obu'],
])("the configuration record of %s %s is FFmpeg's", (codec, options, type, format, compared) => {
  const frames = encode(codec, options);
  // With start codes of four bytes, FFmpeg keeps a zero after each parameter set.
  const stream = Buffer.concat(
    frames.flat().flatMap((unit) => (codec === 'AV1' ? [unit] : [Buffer.of(0, 0, 1), unit])),
  );
  const theirs = boxIn(ffmpeg([`-f ${format} -i - -c copy ${MP4_TO_PIPE}`], stream), type);
  const { config } = depacketizerFor(codec)(packetized(codec, frames)[0]).setup;
  expect(config.subarray(0, compared)).toEqual(theirs.subarray(0, compared));
});

test('VP9 says its profile, depth and sampling', () => {
  const options = '-pix_fmt yuv444p10le';
  const theirs = boxIn(ffmpeg([numberedPictures(), `-frames:v 1 -c:v libvpx-vp9 ${options} ${MP4_TO_PIPE}`]), 'vpcC');
  const { config } = depacketizerFor('VP9')(packetized('VP9', encode('VP9', options))[0]).setup;
  expect([config[4], config[6]]).toEqual([theirs[4], theirs[6]]);
});

test.each([
  ['H264', '-bf 1', 1],
  ['H264', '-bf 3', 2],
  ['H264', '-bf 3 -b:v 500k -maxrate 500k -bufsize 500k -nal-hrd cbr -aspect 7:3 -colorspace bt709', 2],
  ['H265', '-x265-params aud=1:bframes=4:repeat-headers=1:log-level=none', 2],
])('%s with %s may reorder %i frames', (codec, options, depth) => {
  expect(depacketizerFor(codec)(packetized(codec, encode(codec, options))[0]).setup.reorderDepth).toBe(depth);
});

test('a keyframe gets the parameter sets that came earlier, or in the SDP', () => {
  const [sps, pps, ...rest] = encode('H264')[0];
  const whole = withLengths([sps, pps, ...rest]);
  expect(() => depacketizerFor('H264')(rest)).toThrow(MalformedError);
  const told = depacketizerFor('H264', {
    'sprop-parameter-sets': `${sps.toString('base64')},${pps.toString('base64')}`,
  });
  expect(told(rest).data).toEqual(whole);
  const taught = depacketizerFor('H264');
  expect([taught([sps, pps]), taught(rest).data]).toEqual([undefined, whole]);
});

test("VP9's spatial layers become one superframe, which FFmpeg splits again", () => {
  const [keyframe, delta] = encode('VP9');
  const { data } = depacketizerFor('VP9')([keyframe, delta].map((frame) => Buffer.concat([Buffer.of(0x0c), frame])));
  const file = ffmpeg([numberedPictures('330x186'), '-frames:v 1 -c:v libvpx-vp9 -f ivf -']).subarray(0, 44);
  file.writeUInt32LE(data.length, 32);
  const split = `${ffmpeg(['-f ivf -i - -c copy -bsf:v vp9_superframe_split -f framecrc -'], Buffer.concat([file, data]))}`;
  expect(Array.from(split.matchAll(/^0,.*, +(\d+), 0x/gm), ([, size]) => Number(size))).toEqual([
    keyframe.length,
    delta.length,
  ]);
});

test('every codec has a depacketiser', () => {
  expect(CODEC_NAMES.map((codec) => typeof depacketizerFor(codec))).toEqual(CODEC_NAMES.map(() => 'function'));
});

test.each([
  ['opus', [0xfc, 1, 2], 20],
  ['opus', [0x18, 1, 2], 60],
  ['opus', [0xe1, 1, 2], 5],
  ['opus', [0xfb, 3, 1, 2, 3], 60],
  ['opus', [0xfb, 7, 1], 0],
  ['opus', [0x78], 0],
  ['PCMU', Array(240).fill(1), 30],
])('a frame of %s %j lasts %i ms', (codec, bytes, durationMs) => {
  expect(durationMsOf(codec, Buffer.from(bytes))).toBe(durationMs);
});

test.each([
  ['H264', 0x18, [0, 1, 0x06]],
  ['AV1', 0x00, [1, 0x28]],
])('a frame of %s that is all tiny units is refused', (codec, header, unit) => {
  const payload = Buffer.from([header, ...Array(390).fill(unit).flat()]);
  expect(() => createDepacketizer({ codec, parameters: new Map() })(Array(4_096).fill(payload))).toThrow(
    'too many units',
  );
});
