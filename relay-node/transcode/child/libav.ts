// What the decoder, the filters and the encoder share of FFmpeg's libraries.
import { AV_LOG_QUIET } from 'node-av/constants';
import { type Codec, CodecContext, Dictionary, FFmpegError, Frame, Log, PosixError, Rational } from 'node-av/lib';

Log.setLevel(AV_LOG_QUIET);

/** By their names on FFmpeg's command line. */
export type CodecOptions = Record<string, string | number | undefined>;

/** Of pictures, and of all that goes into a decoder. */
export const TIME_BASE = new Rational(1, 1_000_000);
export const TIME_BASE_TEXT = `${TIME_BASE.num}/${TIME_BASE.den}`;
export const ticksOf = (ms: number): bigint => BigInt(Math.round(1000 * ms));
export const msOf = (ticks: bigint): number => Number(ticks) / 1000;

export const NEEDS_INPUT = FFmpegError.AVERROR(PosixError.EAGAIN);

export function check(code: number, action: string): void {
  if (code < 0) throw new Error(`could not ${action} (${FFmpegError.strerror(code)})`);
}

export function emptyFrame(): Frame {
  const frame = new Frame();
  frame.alloc();
  return frame;
}

/** `prepare` sets what no option can. */
export async function openCodec(
  name: string,
  codec: Codec | null,
  options: CodecOptions,
  prepare: (context: CodecContext) => void,
): Promise<CodecContext> {
  if (!codec) throw new Error(`this build of node-av lacks ${name}`);
  const context = new CodecContext();
  context.allocContext3(codec);
  prepare(context);
  check(await context.open2(codec, Dictionary.fromObject(options)), `open ${name}`);
  return context;
}
