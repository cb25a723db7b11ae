// Test media, made by FFmpeg. Every picture shows its frame number as ten black or white bars, and the sound is a tone.
import { execFileSync } from 'node:child_process';
import { findTool } from '../../scripts/test-tools.ts';

export const TONE_HZ = 440;
export const FRAME_RATE = 30;

export function ffmpeg(args, input) {
  const all = [
    '-hide_banner',
    '-loglevel',
    'error',
    ...args.flatMap((arg) => (Array.isArray(arg) ? arg : arg.split(' ').filter(Boolean))),
  ];
  return execFileSync(findTool('ffmpeg'), all, { input, maxBuffer: 2 ** 30 });
}

/** The input options for numbered pictures: the bars across the top, and a moving pattern below. */
export function numberedPictures(size = '320x180') {
  const [width, height] = size.split('x').map(Number);
  const bars = `color=s=10x2:r=${FRAME_RATE},format=gray,geq=lum='255*mod(floor(N/pow(2,X)),2)'`;
  const scaled = `${bars},scale=${width}:${2 * Math.round(height / 8)}:flags=neighbor,format=yuv420p`;
  return [
    '-f',
    'lavfi',
    '-i',
    `testsrc2=s=${size}:r=${FRAME_RATE}[back];${scaled}[bars];[back][bars]overlay,format=yuv420p`,
  ];
}

export const TONE = `-f lavfi -i sine=frequency=${TONE_HZ}:sample_rate=48000`;

/** Each frame of an Annex B stream, without its access unit delimiter. */
export function annexBFrames(codec, { seconds = 4, size, options = '' } = {}) {
  const encoder = {
    H264: '-c:v libx264 -preset veryfast -bf 0 -x264-params aud=1 -f h264',
    H265: '-c:v libx265 -preset ultrafast -x265-params aud=1:bframes=0:open-gop=0:repeat-headers=1:log-level=none -f hevc',
  }[codec];
  const stream = ffmpeg([numberedPictures(size), `-t ${seconds} -g ${FRAME_RATE} ${encoder} ${options}`.trim(), '-']);
  const frames = [];
  for (const unit of splitAnnexB(stream)) {
    if (codec === 'H264' ? (unit[0] & 0x1f) === 9 : unit[0] >> 1 === 35) frames.push([]);
    else frames.at(-1)?.push(unit);
  }
  return frames;
}

export function splitAnnexB(stream) {
  return stream
    .toString('latin1')
    .split(/\0?\0\0\cA/)
    .slice(1)
    .map((unit) => Buffer.from(unit, 'latin1'));
}

export function joinAnnexB(units) {
  return Buffer.concat(units.flatMap((unit) => [Buffer.of(0, 0, 0, 1), unit]));
}

/** The frames of an IVF file, for VP8, VP9 and AV1. */
export function ivfFrames(encoder, size, count = 3) {
  const file = ffmpeg([numberedPictures(size), `-frames:v ${count}  ${encoder} -f ivf -`]);
  const frames = [];
  for (let at = 32; at < file.length; at += 12 + file.readUInt32LE(at)) {
    frames.push(file.subarray(at + 12, at + 12 + file.readUInt32LE(at)));
  }
  return frames;
}

/** Opus packets of 20 ms each, one to an Ogg page. */
export function opusPackets(seconds = 4, sound = TONE) {
  const file = ffmpeg([sound, `-t ${seconds} -ac 2 -c:a libopus -b:a 96k -page_duration 1 -f ogg -`]);
  const pages = [];
  for (let at = 0; at < file.length; ) {
    const lacing = file.subarray(at + 27, at + 27 + file[at + 26]);
    const start = at + 27 + lacing.length;
    at = start + lacing.reduce((sum, size) => sum + size, 0);
    pages.push(file.subarray(start, at));
  }
  return pages.slice(2, 2 + 50 * seconds);
}

/** Has FFmpeg decode a stream, and returns the number that each picture shows. */
export function decodeFrameNumbers(format, stream) {
  const filter = 'crop=iw:ih/8:0:0,scale=10:1:flags=area,format=gray';
  const pixels = ffmpeg([`-xerror -f ${format} -i - -vf ${filter} -fps_mode passthrough -f rawvideo -`], stream);
  return Array.from({ length: pixels.length / 10 }, (_, frame) =>
    pixels.subarray(10 * frame, 10 * frame + 10).reduce((number, luma, bit) => number + (luma > 128 ? 2 ** bit : 0), 0),
  );
}
