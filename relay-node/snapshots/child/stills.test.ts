// The JPEG of a group of pictures, as the system's FFmpeg sees it.
import { randomBytes } from 'node:crypto';
import { AV_PIX_FMT_YUV420P } from 'node-av/constants';
import { beforeAll, expect, test } from 'vitest';
import { MAX_SNAPSHOT_BYTES } from '../../../shared/snapshots.ts';
import { look } from '../../../test/harness/stills.ts';
import { flashAndBeepAs } from '../../../test/harness/transcoding.ts';
import { emptyFrame } from '../../transcode/child/libav.ts';
import { layoutOf } from '../layout.ts';
import { toJpeg } from './jpeg.ts';
import { obey } from './stills.ts';

const X264 = '-c libx264 -preset veryfast';
const VPX = '-deadline realtime -cpu-used 8 -b 200k';
/** Painted in RGB, so that each format has other numbers for it. */
const COLOUR = [200, 60, 40];
const PAINT = 'format=rgb24,drawbox=y=ih/2:h=ih/4:t=fill:c=0xc83c28';
const as = (matrix, range, format = 'yuv420p', size = '') =>
  `${PAINT},scale=${size}out_color_matrix=${matrix}:out_range=${range},format=${format}`;
const USUAL = as('bt601', 'tv');
const FORMATS = {
  'H.264 with B-frames': { codec: 'H264', video: X264, filters: USUAL },
  'H.264 in BT.709': { codec: 'H264', video: `${X264} -colorspace bt709`, filters: as('bt709', 'tv') },
  'H.264 in full range': { codec: 'H264', video: X264, filters: as('bt601', 'pc', 'yuvj420p') },
  'H.264 in 10-bit 4:2:2': { codec: 'H264', video: X264, filters: as('bt601', 'tv', 'yuv422p10le') },
  'H.264 in HD that names no matrix': {
    ...{ codec: 'H264', video: '-c libx264 -preset ultrafast', size: [240, 720] },
    filters: `${as('bt709', 'tv', 'yuv420p', '240:720:')},setsar=1`,
  },
  'H.264 in HDR': {
    ...{ codec: 'H264', video: `${X264} -color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc` },
    filters: `${as('bt709', 'tv')},zscale=tin=bt709:pin=bt709:min=bt709:t=smpte2084:p=bt2020:m=bt2020nc:npl=203,format=yuv420p10le`,
  },
  'H.265': {
    codec: 'H265',
    video: '-c libx265 -preset ultrafast -x265-params log-level=none:pools=none',
    filters: USUAL,
  },
  VP8: { codec: 'VP8', video: `-c libvpx ${VPX}`, filters: USUAL },
  VP9: { codec: 'VP9', video: `-c libvpx-vp9 ${VPX}`, filters: USUAL },
  AV1: { codec: 'AV1', video: '-c libaom-av1 -usage realtime -cpu-used 8 -b 200k', filters: USUAL },
  'interlaced MPEG-2 with wide pixels': {
    ...{ codec: 'MPEG2', video: '-c mpeg2video -bf 2 -q 4 -flags +ildct+ilme', size: [170, 96] },
    filters: `${USUAL},scale=128:96,setdar=16/9,setfield=tff`,
  },
  'MPEG-4': { codec: 'MPEG4', video: '-c mpeg4 -bf 2 -q 4', filters: USUAL },
  Sorenson: { codec: 'FLV1', video: '-c flv -q 4', filters: USUAL },
};
const clips = {};

beforeAll(async () => {
  const made = await flashAndBeepAs(Object.values(FORMATS), { seconds: 0.4 });
  for (const [place, name] of Object.keys(FORMATS).entries()) clips[name] = made[place];
});

const decode = (frames) => obey({ type: 'decode', track: frames[0].track, frames });
const errorIn = ({ colour }) => Math.max(...colour.map((level, place) => Math.abs(level - COLOUR[place])));

test.for(Object.keys(FORMATS))('%s gives its last picture, in its shape and its colours', async (name) => {
  const { still, presentMs } = await decode(clips[name]);
  const seen = look(still.data);
  expect([seen.number, seen.size]).toEqual([11, FORMATS[name].size ?? [160, 96]]);
  expect(errorIn(seen), `${seen.colour}`).toBeLessThan(7);
  expect(presentMs).toBeCloseTo(Math.max(...clips[name].map((frame) => frame.presentMs)), 0);
});

test.for([
  [undefined, 81, [81, 49]],
  [{ height: 48 }, undefined, [80, 48]],
  [{ width: 160, height: 120 }, 122, [122, 92]],
])('as the rendition %j and no wider than %s, it is %j', async ([video, width, size]) => {
  const { still } = await decode(clips['H.264 in BT.709']);
  const resized = await obey({ type: 'resize', jpeg: still.data, layout: layoutOf(still, video, width) });
  const seen = look(resized.still.data);
  expect(seen.size).toEqual(size);
  expect(errorIn(seen)).toBeLessThan(7);
  expect(layoutOf(still, 'bypass', 4096)).toBeUndefined();
});

test('frames that are not video give no picture, and say why', async () => {
  const frames = clips.VP9.map((frame) => ({ ...frame, data: Buffer.alloc(200, 0xee) }));
  expect(await decode(frames)).toEqual({ type: 'result', damage: expect.stringContaining('Invalid data') });
});

test('a picture of noise is made coarser until it fits the link', async () => {
  const picture = Object.assign(emptyFrame(), { width: 1280, height: 1280, format: AV_PIX_FMT_YUV420P });
  picture.allocBuffer();
  picture.fromBuffer(randomBytes(1.5 * 1280 * 1280));
  const { data } = await toJpeg(picture);
  expect([data.length <= MAX_SNAPSHOT_BYTES, look(data).size]).toEqual([true, [1280, 1280]]);
});
