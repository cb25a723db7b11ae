import { ffmpeg } from './clips.ts';

/** What FFmpeg sees in a JPEG of a numbered picture: its size, its number, and the colour just below its middle. */
export function look(jpeg) {
  const ppm = ffmpeg(['-xerror -f mjpeg -i - -sws_flags accurate_rnd+full_chroma_int -c ppm -f image2pipe -'], jpeg);
  const [header, width, height] = /^P6\n(\d+) (\d+)\n255\n/.exec(ppm.toString('latin1', 0, 30));
  const at = (across, down) => {
    const offset = header.length + 3 * (Math.floor(down * height) * width + Math.floor(across * width));
    return [...ppm.subarray(offset, offset + 3)];
  };
  const bits = Array.from({ length: 10 }, (_, bit) => (at((bit + 0.5) / 10, 0.1)[1] > 128 ? 2 ** bit : 0));
  return { size: [Number(width), Number(height)], number: bits.reduce((sum, bit) => sum + bit), colour: at(0.5, 0.6) };
}
