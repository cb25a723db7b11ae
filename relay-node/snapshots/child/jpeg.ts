// Any decoded picture as a JPEG. That has square pixels, BT.601's matrix and the full range, and is shown as sRGB.
import {
  AV_FRAME_FLAG_INTERLACED,
  AV_PIX_FMT_YUV420P,
  AVCOL_PRI_BT2020,
  AVCOL_RANGE_JPEG,
  AVCOL_SPC_BT709,
  AVCOL_SPC_UNSPECIFIED,
  AVCOL_TRC_ARIB_STD_B67,
  AVCOL_TRC_SMPTE2084,
} from 'node-av/constants';
import { type Frame, Rational } from 'node-av/lib';
import { MAX_SNAPSHOT_BYTES } from '../../../shared/snapshots.ts';
import { fit, type Size } from '../../stream/conversion/video-shape.ts';
import { Encoder } from '../../transcode/child/encoder.ts';
import { Filters, pixelAspectOf, type Step, sourceOf } from '../../transcode/child/filters.ts';
import { check, emptyFrame, TIME_BASE } from '../../transcode/child/libav.ts';
import type { Layout, Still } from '../messages.ts';

/** Each is tried until the JPEG is small enough. The last fits any picture, even noise in 4K. */
const ATTEMPTS = [
  { quantizer: 3, scale: 1 },
  { quantizer: 6, scale: 1 },
  { quantizer: 12, scale: 1 },
  { quantizer: 24, scale: 1 },
  { quantizer: 16, scale: 1 / 2 },
  { quantizer: 24, scale: 1 / 4 },
] as const;
/** Players take video that names no matrix to have BT.709's from this height on, and BT.601's below. */
const HD_HEIGHT = 720;
/** ITU-R BT.2408's reference white. */
const HDR_WHITE_NITS = 203;

const filters = new Filters();

/** By default, at the size that it is shown at. */
export async function toJpeg(source: Frame, layout: Layout = fit(source, pixelAspectOf(source), {})): Promise<Still> {
  if (source.colorSpace === AVCOL_SPC_UNSPECIFIED && source.height >= HD_HEIGHT) source.colorSpace = AVCOL_SPC_BT709;
  for (const { quantizer, scale } of ATTEMPTS) {
    const [canvas, picture] = [scaled(layout.canvas, scale), scaled(layout.picture, scale)];
    const data = await encode(source, { canvas, picture }, quantizer);
    if (data && data.length <= MAX_SNAPSHOT_BYTES) return { ...canvas, data };
  }
  throw new Error('could not make a JPEG that is small enough');
}

function scaled({ width, height }: Size, scale: number): Size {
  return { width: Math.ceil(scale * width), height: Math.ceil(scale * height) };
}

async function encode(source: Frame, layout: Layout, quantizer: number): Promise<Buffer | undefined> {
  const encoder = await Encoder.open('mjpeg', { qmin: quantizer, qmax: quantizer, threads: 1 }, (context) => {
    Object.assign(context, layout.canvas, { pixelFormat: AV_PIX_FMT_YUV420P, colorRange: AVCOL_RANGE_JPEG });
    Object.assign(context, { timeBase: TIME_BASE, sampleAspectRatio: new Rational(1, 1) });
  });
  const copy = emptyFrame();
  check(copy.ref(source), 'copy a picture');
  let data: Buffer | undefined;
  for (const picture of filters.apply(stepsFor(source, layout), copy)) data = (await encoder.encode(picture))[0]?.data;
  filters.reset();
  copy.free();
  encoder.close();
  return data;
}

function stepsFor(source: Frame, { canvas, picture }: Layout): Step[] {
  const colour = 'flags=bicubic+accurate_rnd+full_chroma_int:out_color_matrix=bt601:out_range=pc';
  const isPadded = canvas.width !== picture.width || canvas.height !== picture.height;
  return [
    sourceOf(source),
    // Its fields are of two moments, and no other picture is at hand to tell what moved.
    ...(source.hasFlags(AV_FRAME_FLAG_INTERLACED) ? [['field', 'top'] as const] : []),
    ...stepsToBt709(source),
    ['scale', `w=${picture.width}:h=${picture.height}:${colour}`],
    ['format', 'yuv420p'],
    ...(isPadded ? [['pad', `${canvas.width}:${canvas.height}:-1:-1`] as const] : []),
    ['buffersink'],
  ];
}

/** For HDR and wide colour. The filter `scale` could do this too, but takes seconds to make its table. */
function stepsToBt709({ colorTrc, colorPrimaries }: Frame): Step[] {
  const isHdr = colorTrc === AVCOL_TRC_SMPTE2084 || colorTrc === AVCOL_TRC_ARIB_STD_B67;
  if (!isHdr && colorPrimaries !== AVCOL_PRI_BT2020) return [];
  return [
    ['zscale', `${isHdr ? '' : 'tin=bt709:'}pin=bt2020:min=bt2020nc:t=linear:p=bt709:npl=${HDR_WHITE_NITS}`],
    ['format', 'gbrpf32le'],
    // It leaves all but the highlights as they are.
    ...(isHdr ? [['tonemap', 'mobius:param=0.7:desat=0'] as const] : []),
    ['zscale', 't=bt709'],
    ['format', 'gbrp'],
  ];
}
