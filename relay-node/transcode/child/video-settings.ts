// How each video encoder is set for live use: a packet for each picture at once, and keyframes only where it is told.
import { availableParallelism } from 'node:os';
import type { VideoEncoding } from '../../../shared/renditions.ts';
import { bitrateBpsOf, type Size } from '../../stream/conversion/video-shape.ts';
import type { CodecOptions } from './libav.ts';

/** How much of the bitrate may come in one burst, such as a keyframe. */
const BUFFER_SECONDS = 1;
const PIXELS_PER_THREAD = 500_000;
const MAX_THREADS = 8;
const NEVER = 2 ** 30;
/** libvpx's `cpu-used` for real time, by x264's names. */
const VPX_SPEEDS: Record<NonNullable<VideoEncoding['preset']>, { VP8: number; VP9: number }> = {
  ultrafast: { VP8: -16, VP9: 8 },
  superfast: { VP8: -14, VP9: 8 },
  veryfast: { VP8: -12, VP9: 8 },
  faster: { VP8: -10, VP9: 7 },
  fast: { VP8: -8, VP9: 7 },
  medium: { VP8: -6, VP9: 6 },
  slow: { VP8: -5, VP9: 6 },
  slower: { VP8: -4, VP9: 5 },
  veryslow: { VP8: -3, VP9: 5 },
};

export function videoSettings(
  encoding: VideoEncoding,
  { width, height }: Size,
  frameRate: number,
): { name: string; options: CodecOptions } {
  const { codec, preset = 'veryfast', profile = 'baseline' } = encoding;
  const b = bitrateBpsOf(encoding, { width, height }, frameRate);
  const threads = Math.min(Math.ceil((width * height) / PIXELS_PER_THREAD), MAX_THREADS, availableParallelism());
  const common = { b, maxrate: b, bufsize: BUFFER_SECONDS * b, threads, bf: 0, g: NEVER };
  const x26x = { ...common, preset, tune: 'zerolatency', 'forced-idr': 1 };
  if (codec === 'H264') {
    // The fastest preset uses no tool beyond baseline, and x264 would label it so.
    const tools = { baseline: '', main: ':cabac=1', high: ':cabac=1:8x8dct=1' }[profile];
    return { name: 'libx264', options: { ...x26x, profile, 'x264-params': `scenecut=0${tools}` } };
  }
  if (codec === 'H265') {
    const parameters = `keyint=-1:scenecut=0:open-gop=0:info=0:log-level=none:pools=${threads > 1 ? threads : 'none'}`;
    return { name: 'libx265', options: { ...x26x, threads: 1, 'x265-params': parameters } };
  }
  const vpx = { deadline: 'realtime', 'cpu-used': VPX_SPEEDS[preset][codec], 'lag-in-frames': 0, 'auto-alt-ref': 0 };
  // The same least and greatest interval turns libvpx's own choice of keyframes off.
  const options = { ...common, ...vpx, minrate: b, keyint_min: NEVER };
  return codec === 'VP8' ? { name: 'libvpx', options } : { name: 'libvpx-vp9', options: { ...options, 'row-mt': 1 } };
}
