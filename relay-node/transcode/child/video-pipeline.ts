import { AV_FRAME_FLAG_INTERLACED, AV_NOPTS_VALUE, AVCOL_SPC_RGB } from 'node-av/constants';
import type { Frame } from 'node-av/lib';
import type { VideoEncoding } from '../../../shared/renditions.ts';
import { fit } from '../../stream/conversion/video-shape.ts';
import type { FrameTrack } from '../../stream/frames/frame.ts';
import type { Input, Output } from '../messages.ts';
import { Cadence } from './cadence.ts';
import { Decoder } from './decoder.ts';
import { Filters, pixelAspectOf, type Step, sourceOf } from './filters.ts';
import { msOf, TIME_BASE_TEXT, ticksOf } from './libav.ts';
import type { Converted, Pipeline } from './pipeline.ts';
import { VideoEncoder } from './video-encoder.ts';

const USUAL_FRAME_RATE = 30;
/** One picture that is stamped further ahead would have all those up to its time dropped. */
const MAX_LEAP_MS = 1_000;

/** Makes progressive 8-bit 4:2:0 of limited range, with square pixels, from any picture. */
export class VideoPipeline implements Pipeline {
  readonly #encoding: VideoEncoding;
  readonly #decoder: Decoder;
  readonly #deinterlacer = new Filters();
  readonly #scaler = new Filters();
  readonly #cadence: Cadence;
  readonly #encoder: VideoEncoder;
  /** It stays so, since broadcasts mix both kinds and the deinterlacer holds a picture. */
  #isInterlaced = false;
  #leadMs = 0;
  #first: { decodeMs: number; framesSince: number } | undefined;

  constructor(input: FrameTrack, encoding: VideoEncoding) {
    this.#encoding = encoding;
    this.#decoder = new Decoder(input);
    this.#cadence = new Cadence(encoding);
    this.#encoder = new VideoEncoder(encoding);
  }

  async convert(input: Input): Promise<Converted> {
    const outputs: Output[] = [];
    if (input.setup) this.#cadence.noteSourceKeyframe(input.presentMs);
    const inputRate = this.#rateUpTo(input);
    const damage = await this.#decoder.decode(input, async (decoded) => {
      decoded.pts = ticksOf(this.#timeOf(decoded, input));
      const frameRate = inputRate ?? this.#decoder.frameRate ?? USUAL_FRAME_RATE;
      for (const picture of this.#progressive(decoded)) outputs.push(...(await this.#encode(picture, frameRate)));
    });
    return { outputs, damage };
  }

  requestKeyframe(): void {
    this.#cadence.requestKeyframe();
  }

  /** `input` is what the decoder has just been given, which is due about when the picture that comes out is. */
  #timeOf({ bestEffortTimestamp }: Frame, { decodeMs }: Input): number {
    const statedMs = bestEffortTimestamp === AV_NOPTS_VALUE ? decodeMs : msOf(bestEffortTimestamp);
    const usualLeadMs = this.#leadMs;
    this.#leadMs = Math.max(0, statedMs - decodeMs);
    return this.#leadMs > usualLeadMs + MAX_LEAP_MS ? decodeMs + usualLeadMs : statedMs;
  }

  #rateUpTo({ decodeMs }: Input): number | undefined {
    this.#first ??= { decodeMs, framesSince: 0 };
    return (1000 * this.#first.framesSince++) / (decodeMs - this.#first.decodeMs) || undefined;
  }

  #progressive(picture: Frame): Iterable<Frame> {
    this.#isInterlaced ||= picture.hasFlags(AV_FRAME_FLAG_INTERLACED);
    if (!this.#isInterlaced) return [picture];
    const steps: Step[] = [sourceOf(picture), ['bwdif', 'mode=send_frame:deint=interlaced'], ['settb', TIME_BASE_TEXT]];
    return this.#deinterlacer.apply([...steps, ['buffersink']], picture);
  }

  async #encode(picture: Frame, frameRate: number): Promise<Output[]> {
    const role = this.#cadence.roleOf(msOf(picture.pts));
    if (role === 'dropped') return [];
    const outputs: Output[] = [];
    for (const scaled of this.#scaler.apply(this.#scalingOf(picture), picture)) {
      outputs.push(...(await this.#encoder.encode(scaled, role === 'keyframe', frameRate)));
    }
    return outputs;
  }

  #scalingOf(source: Frame): Step[] {
    const { canvas, picture } = fit(source, pixelAspectOf(source), this.#encoding);
    // VP8 cannot say which matrix it has, and RGB has none.
    const matrix =
      this.#encoding.codec === 'VP8' || source.colorSpace === AVCOL_SPC_RGB ? ':out_color_matrix=bt601' : '';
    return [
      sourceOf(source),
      ['scale', `w=${picture.width}:h=${picture.height}:out_range=tv${matrix}`],
      ['format', 'yuv420p'],
      ...(canvas === picture ? [] : [['pad', `${canvas.width}:${canvas.height}:-1:-1`] as const]),
      ['setsar', '1'],
      ['buffersink'],
    ];
  }
}
