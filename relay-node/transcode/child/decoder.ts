import { availableParallelism } from 'node:os';
import { AV_PKT_FLAG_DISCARD, AVERROR_EOF, AVFLAG_NONE, type FFDecoderCodec } from 'node-av/constants';
import { Codec, type CodecContext, FFmpegError, type Frame, Packet } from 'node-av/lib';
import type { FrameCodec } from '../../codecs/catalog.ts';
import type { VideoSetup } from '../../codecs/depacketizer.ts';
import type { FrameTrack } from '../../stream/frames/frame.ts';
import type { Input } from '../messages.ts';
import { type CodecOptions, emptyFrame, NEEDS_INPUT, openCodec, TIME_BASE, ticksOf } from './libav.ts';

const DECODERS: Record<Exclude<FrameCodec, 'KLV'>, string> = {
  H264: 'h264',
  H265: 'hevc',
  VP8: 'vp8',
  VP9: 'vp9',
  AV1: 'libdav1d',
  MPEG2: 'mpeg2video',
  MPEG4: 'mpeg4',
  FLV1: 'flv',
  AAC: 'aac',
  MP3: 'mp3float',
  MP2: 'mp2float',
  AC3: 'ac3',
  EAC3: 'eac3',
  opus: 'libopus',
  PCMU: 'pcm_mulaw',
  PCMA: 'pcm_alaw',
  G722: 'g722',
};
/** A few bytes can claim a picture that fills the memory. This has room for 4K and the padding of its rows. */
const MAX_PIXELS = 4096 * 2560;
/** One core keeps up with this many. Beyond it, each further thread costs a frame of delay. */
const ONE_THREAD_PIXELS = 1920 * 1088;
const MAX_THREADS = 4;
const G722_SAMPLE_RATE = 16_000;
/** For 3 to 8 channels: the streams, how many of them are pairs, and where each channel is (RFC 7845 §5.1.1.2). */
const OPUS_MAPPINGS = [
  [2, 1, 0, 2, 1],
  [2, 2, 0, 1, 2, 3],
  [3, 2, 0, 4, 1, 2, 3],
  [4, 2, 0, 4, 1, 2, 3, 5],
  [4, 3, 0, 4, 1, 2, 3, 5, 6],
  [5, 3, 0, 6, 1, 2, 3, 4, 5, 7],
];

/** Calls that run a codec are asynchronous, which leaves the process free to notice that the relay has gone. */
export class Decoder {
  readonly #track: FrameTrack;
  readonly #packet = new Packet();
  readonly #frame = emptyFrame();
  #context: CodecContext | undefined;
  #setup: VideoSetup | undefined;
  #skips = false;

  constructor(track: FrameTrack) {
    this.#track = track;
    this.#packet.alloc();
  }

  /** What the bitstream says, if it does. */
  get frameRate(): number | undefined {
    const { num = 0, den = 0 } = this.#context?.framerate ?? {};
    return num / den || undefined;
  }

  /** Each frame is lent to `use`. Returns what was wrong with the input, if anything was. */
  async decode(input: Input, use: (frame: Frame) => Promise<void>): Promise<string | undefined> {
    const { setup, followsGap, isPast = false } = input;
    const pixels = setup ? setup.width * setup.height : 0;
    if (pixels > MAX_PIXELS) throw new Error(`${setup?.width}x${setup?.height} is more than it takes, which is 4K`);
    if (setup && this.#setup && !isSameFormat(setup, this.#setup)) await this.#finish(use);
    else if (followsGap) this.#context?.flushBuffers();
    const context = this.#context ?? (await this.#open(setup, pixels));
    if (isPast !== this.#skips) context.setOption('skip_frame', isPast ? 'noref' : 'default');
    this.#skips = isPast;

    const packet = this.#packet;
    packet.data = input.data;
    packet.pts = ticksOf(input.presentMs);
    packet.dts = ticksOf(input.decodeMs);
    packet.flags = isPast ? AV_PKT_FLAG_DISCARD : AVFLAG_NONE;
    const code = Math.min(await context.sendPacket(packet), await this.#drain(context, use));
    return code < 0 ? FFmpegError.strerror(code) : undefined;
  }

  /** The pictures that it holds for reordering are lent to `use` first. */
  async close(use: (frame: Frame) => Promise<void>): Promise<void> {
    await this.#finish(use);
    this.#packet.free();
    this.#frame.free();
  }

  /** Returns the error that it ended with, or 0. */
  async #drain(context: CodecContext, use: (frame: Frame) => Promise<void>): Promise<number> {
    // Some video decoders do their work here. Those for sound have done it.
    const isVideo = this.#track.kind === 'video';
    for (;;) {
      const code = isVideo ? await context.receiveFrame(this.#frame) : context.receiveFrameSync(this.#frame);
      if (code < 0) return code === NEEDS_INPUT || code === AVERROR_EOF ? 0 : code;
      await use(this.#frame);
    }
  }

  async #open(setup: VideoSetup | undefined, pixels: number): Promise<CodecContext> {
    const { kind, codec } = this.#track;
    const name = codec === 'KLV' ? codec : DECODERS[codec];
    const options = kind === 'video' ? videoOptions(pixels) : audioOptions(this.#track);
    this.#context = await openCodec(name, Codec.findDecoderByName(name as FFDecoderCodec), options, (context) => {
      const config = setup?.config ?? this.#track.config ?? opusHead(this.#track);
      if (config?.length) context.extraData = config;
      context.pktTimebase = TIME_BASE;
    });
    this.#setup = setup;
    this.#skips = false;
    return this.#context;
  }

  /** It gives up the pictures that it holds for reordering. */
  async #finish(use: (frame: Frame) => Promise<void>): Promise<void> {
    const context = this.#context;
    if (!context) return;
    await context.sendPacket(null);
    await this.#drain(context, use);
    context.freeContext();
    this.#context = undefined;
  }
}

/** Parameter sets come in band, so that any other change needs no new decoder. */
function isSameFormat(a: VideoSetup, b: VideoSetup): boolean {
  return a.width === b.width && a.height === b.height && a.reorderDepth === b.reorderDepth;
}

function videoOptions(pixels: number): CodecOptions {
  const threads = pixels > ONE_THREAD_PIXELS ? Math.min(MAX_THREADS, availableParallelism()) : 1;
  return { threads, max_pixels: MAX_PIXELS };
}

/** Every sample keeps the time of its frame, so none may be skipped as priming. */
function audioOptions({ codec, clockRate, channels = 1 }: FrameTrack): CodecOptions {
  return { ar: codec === 'G722' ? G722_SAMPLE_RATE : clockRate, ch_layout: `${channels}c`, flags2: '+skip_manual' };
}

/** Surround Opus comes in MPEG-TS, which gives only the number of channels. */
function opusHead({ codec, channels = 2 }: FrameTrack): Buffer | undefined {
  const mapping = codec === 'opus' && OPUS_MAPPINGS[channels - 3];
  if (!mapping) return undefined;
  return Buffer.concat([Buffer.from('OpusHead'), Buffer.of(1, channels), Buffer.alloc(8), Buffer.of(1, ...mapping)]);
}
