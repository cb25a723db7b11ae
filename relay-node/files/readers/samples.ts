// From the samples of one track of a container to its frames.
import type { FrameCodec } from '../../codecs/catalog.ts';
import {
  type AudioFramer,
  type AudioSampleCodec,
  createAudioFramer,
  createVideoFramer,
  type VideoFramer,
  type VideoSampleCodec,
} from '../../codecs/framers.ts';
import { depacketizeVp8 } from '../../codecs/vp8.ts';
import { MalformedError, unlessMalformed } from '../../protocols/malformed.ts';
import { DecodeOrder } from '../../stream/frames/decode-order.ts';
import { type FrameTrack, keyOfTrack, VIDEO_CLOCK_RATE } from '../../stream/frames/frame.ts';
import { damaged } from '../file-fault.ts';
import type { Frames } from '../reel.ts';

/** In a row. It is over half a minute of video before the first keyframe. */
const MAX_UNUSABLE_SAMPLES = 1_000;
/** What an edit list hides of the picture has to be decoded, so it is shown this many times too fast. */
const PRE_ROLL_SPEED = 16;
const DOLBY_SAMPLES = 1_536;
/** The payload descriptor of a whole frame in one packet. */
const VP8_START = Buffer.of(0x10);

export interface Sample {
  readonly data: Buffer;
  readonly presentMs: number;
  /** 0 if it is not known. */
  readonly durationMs: number;
}

export type VideoCodec = Exclude<VideoSampleCodec, 'FLV1'> | 'VP8';
export type AudioCodec = AudioSampleCodec | 'AC3' | 'EAC3';

export interface SampleFormat<Codec extends FrameCodec> {
  readonly id: number;
  readonly codec: Codec;
  readonly config?: Buffer;
  readonly sampleRate?: number;
  readonly channels?: number;
  readonly language?: string;
}

export async function* videoFrames(format: SampleFormat<VideoCodec>, samples: AsyncIterable<Sample>): Frames {
  const { id, codec, config } = format;
  const track: FrameTrack = { id, kind: 'video', codec, clockRate: VIDEO_CLOCK_RATE };
  const framer: VideoFramer =
    codec === 'VP8'
      ? (sample) => depacketizeVp8([Buffer.concat([VP8_START, sample])])
      : configured('picture', () => createVideoFramer(codec, config));
  const order = new DecodeOrder();
  let depth: number | undefined;
  let unusable = 0;
  for await (const sample of samples) {
    const framed = sample.data.length > 0 ? unlessMalformed(() => framer(sample.data)) : undefined;
    depth = framed?.setup?.reorderDepth ?? depth;
    if (!framed || depth === undefined) {
      if (++unusable > MAX_UNUSABLE_SAMPLES) throw damaged(`${MAX_UNUSABLE_SAMPLES} pictures in a row cannot be used`);
      continue;
    }
    unusable = 0;
    const speed = sample.presentMs < 0 ? PRE_ROLL_SPEED : 1;
    const presentMs = sample.presentMs / speed;
    yield {
      track,
      ...framed,
      decodeMs: order.next(presentMs, depth),
      presentMs,
      durationMs: sample.durationMs / speed,
    };
  }
  if (depth === undefined && unusable > 0) throw damaged('its picture has no keyframe');
}

export async function* audioFrames(format: SampleFormat<AudioCodec>, samples: AsyncIterable<Sample>): Frames {
  const framer = audioFramerOf(format);
  let track: FrameTrack | undefined;
  let unusable = 0;
  for await (const { data, presentMs } of samples) {
    const framed = data.length > 0 ? unlessMalformed(() => framer(data)) : undefined;
    unusable = framed ? 0 : unusable + 1;
    if (unusable > MAX_UNUSABLE_SAMPLES) throw damaged(`${MAX_UNUSABLE_SAMPLES} sounds in a row cannot be used`);
    if (!framed) continue;
    const latest: FrameTrack = { ...framed.format, id: format.id, kind: 'audio', language: format.language };
    if (!track || keyOfTrack(track) !== keyOfTrack(latest)) track = latest;
    let atMs = presentMs;
    for (const sound of framed.sounds) {
      // What ends before the start is hidden by an edit list, or primes the decoder.
      if (atMs + sound.durationMs > 0) yield { track, ...sound, decodeMs: atMs, presentMs: atMs };
      atMs += sound.durationMs;
    }
  }
}

function audioFramerOf({ codec, config, sampleRate, channels }: SampleFormat<AudioCodec>): AudioFramer {
  if (codec !== 'AC3' && codec !== 'EAC3') return configured('sound', () => createAudioFramer(codec, config));
  if (!sampleRate || !channels) throw damaged('its sound has no rate');
  const format = { codec, clockRate: sampleRate, channels };
  return (data) => ({ format, sounds: [{ data: Buffer.from(data), durationMs: (1000 * DOLBY_SAMPLES) / sampleRate }] });
}

function configured<Framer>(what: string, create: () => Framer): Framer {
  try {
    return create();
  } catch (error) {
    throw error instanceof MalformedError ? damaged(`in the configuration of its ${what}, ${error.message}`) : error;
  }
}
