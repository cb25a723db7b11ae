import { CODEC_NAMES, CODECS, type Codec, type FrameCodec, type TrackKind } from '../../codecs/catalog.ts';
import type { VideoSetup } from '../../codecs/depacketizer.ts';

/** One track of whole frames. It never changes: a new format is a new object with the same `id`. */
export interface FrameTrack {
  /**
   * A source may choose any, and ranks tracks of one kind by it, unless they have names. In a stream, every video is 0 and the
   * others count from 1.
   */
  readonly id: number;
  /** What playlists know it by: letters, digits, "_", "-" or ".", and unique within its kind. Several videos must each have one. */
  readonly name?: string;
  readonly kind: TrackKind;
  readonly codec: FrameCodec;
  /** For audio, its sample rate. For the rest, 90,000. */
  readonly clockRate: number;
  readonly channels?: number;
  /** AAC's AudioSpecificConfig. Video has its own with each keyframe. */
  readonly config?: Buffer;
  /** ISO 639-2. */
  readonly language?: string;
  /** KLV that MPEG-TS carries as timed access units. */
  readonly isSynchronous?: boolean;
}

/** A frame on its source's clock, which all its tracks share. That clock may start anywhere, and may jump. */
export interface SourceFrame {
  readonly track: FrameTrack;
  /** As MP4 holds it. Every reader shares it, and may keep it. */
  readonly data: Buffer;
  /** Only video's keyframes have one. They carry their parameter sets too. */
  readonly setup?: VideoSetup;
  readonly decodeMs: number;
  /** Later than `decodeMs` only where there may be B-frames. */
  readonly presentMs: number;
  /** Of audio. For the rest, 0. */
  readonly durationMs: number;
}

/**
 * Times are on one line for all tracks of a stream. It runs at the speed of the audio, and near the relay's clock.
 * `decodeMs` rises from each frame of a track to the next, and audio frames lie end to end.
 */
export interface Frame extends SourceFrame {
  /** On the relay's clock. */
  readonly capturedAtMs: number;
}

/** Must not throw. */
export type FrameReader = (frame: Frame) => void;

export const VIDEO_CLOCK_RATE = 90_000;

const RTP_TRACKS = Object.fromEntries(
  CODEC_NAMES.map((codec): [Codec, FrameTrack] => {
    const { kind, clockRate } = CODECS[codec];
    const channels = kind === 'video' ? undefined : codec === 'opus' ? 2 : 1;
    return [codec, { id: kind === 'video' ? 0 : 1, kind, codec, clockRate, channels }];
  }),
) as Record<Codec, FrameTrack>;

/** The frames of a track of RTP, whose Opus always counts as stereo. Always the same object. */
export function trackOfCodec(codec: Codec): FrameTrack {
  return RTP_TRACKS[codec];
}

/** Equal for tracks that a reader could not tell apart. */
export function keyOfTrack(track: FrameTrack): string {
  const { id, name, codec, clockRate, channels, config, language, isSynchronous } = track;
  return [id, name, codec, clockRate, channels, config?.toString('hex'), language, isSynchronous].join(' ');
}

/** What browsers cannot take in video whose codec they have. */
export type VideoQuirk = 'b-frames' | 'recovery-points';
