// Real encoders' output, packetised by werift.
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Av1Packetizer, H264Packetizer, H265Packetizer, Vp8Packetizer, Vp9Packetizer } from 'werift';
import { annexBFrames, ivfFrames, joinAnnexB } from '../../test/harness/clips.ts';
import { createInspector } from './inspectors.ts';

const SIZE = '330x186';
const annexB = (codec, options) => () => annexBFrames(codec, { seconds: 0.1, size: SIZE, options }).map(joinAnnexB);
const inspectorFor = (codec, parameters = {}) =>
  createInspector({ codec, parameters: new Map(Object.entries(parameters)) });

describe.each([
  ['H264', 'baseline', annexB('H264', '-profile:v baseline'), H264Packetizer, /^42c0/],
  [
    'H264',
    'high with scaling lists',
    annexB('H264', '-x264-params aud=1:cqm4=6,12,19,26,12,19,26,31,19,26,31,35,26,31,35,39'),
    H264Packetizer,
    /^64/,
  ],
  ['H264', '4:4:4', annexB('H264', '-pix_fmt yuv444p'), H264Packetizer, /^f4/],
  ['H265', 'main', annexB('H265'), H265Packetizer, /^1$/],
  ['VP8', 'as it comes', () => ivfFrames('-c:v libvpx', SIZE), Vp8Packetizer],
  ['VP9', 'profile 0', () => ivfFrames('-c:v libvpx-vp9', SIZE), Vp9Packetizer],
  ['VP9', 'profile 3', () => ivfFrames('-c:v libvpx-vp9 -pix_fmt yuv444p10le', SIZE), Vp9Packetizer],
  ['AV1', 'main', () => ivfFrames('-c:v libaom-av1 -cpu-used 8', SIZE), Av1Packetizer, /^0$/],
])('%s, %s', (codec, _, encode, Packetizer, profile) => {
  const packetizer = new Packetizer({ maxPayloadSize: 400 });
  const frames = encode().map((frame, at) =>
    packetizer
      .packetize(frame, at, { isKeyframe: at === 0, frameType: at === 0 ? 'key' : 'delta' })
      .map(({ payload }) => payload),
  );

  test('the keyframe is found once, with its size', () => {
    const inspect = inspectorFor(codec);
    const keyframes = frames.map((payloads, at) =>
      payloads.map((payload) => inspect(payload, at)).filter(({ startsKeyframe }) => startsKeyframe),
    );
    expect(keyframes.map(({ length }) => length)).toEqual([1, 0, 0]);
    const [[{ picture, prefix = [] }]] = keyframes;
    expect(picture).toEqual({ width: 330, height: 186, profile: profile && expect.stringMatching(profile) });
    expect(prefix).toEqual([]);
  });

  test('damaged payloads never throw, and never give an impossible size', async () => {
    const inspect = inspectorFor(codec);
    const damage = fc.array(fc.tuple(fc.nat(40), fc.nat(255)), { maxLength: 5 });
    let timestamp = 0;
    const property = fc.property(fc.nat(3), damage, fc.nat(80), (which, changes, length) => {
      const payload = Buffer.from(frames[0][which % frames[0].length]);
      for (const [at, value] of changes) payload[at] = value;
      const { picture = { width: 0, height: 0 } } = inspect(payload.subarray(0, length), timestamp++);
      expect(Math.min(picture.width, picture.height)).toBeGreaterThanOrEqual(0);
    });
    await fc.assert(property, { seed: 1, numRuns: 1_000 });
  });
});

test('parameter sets from the SDP go before each keyframe, once however many slices it has', () => {
  const [[sps, pps, ...rest]] = annexBFrames('H264', { seconds: 0.1, size: SIZE });
  const slice = rest.at(-1).subarray(0, 1_000);
  const inspect = inspectorFor('H264', {
    'sprop-parameter-sets': `${sps.toString('base64')},${pps.toString('base64')}`,
  });
  expect([inspect(slice, 1), inspect(slice, 1), inspect(slice, 2)].map(({ prefix }) => prefix)).toEqual([
    [sps, pps],
    undefined,
    [sps, pps],
  ]);
  expect(inspect(slice, 3).picture).toMatchObject({ width: 330, height: 186 });
});
