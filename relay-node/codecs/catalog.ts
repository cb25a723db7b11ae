export type MediaKind = 'audio' | 'video';

interface CodecFacts {
  readonly kind: MediaKind;
  readonly clockRate: number;
  /** The format parameter that names the profile, if there are several. */
  readonly profileParameter?: string;
  /** Its payload type in RFC 3551, which needs no `a=rtpmap`. */
  readonly staticPayloadType?: number;
}

const FACTS = {
  H264: { kind: 'video', clockRate: 90_000, profileParameter: 'profile-level-id' },
  H265: { kind: 'video', clockRate: 90_000, profileParameter: 'profile-id' },
  VP8: { kind: 'video', clockRate: 90_000 },
  VP9: { kind: 'video', clockRate: 90_000, profileParameter: 'profile-id' },
  AV1: { kind: 'video', clockRate: 90_000, profileParameter: 'profile' },
  opus: { kind: 'audio', clockRate: 48_000 },
  PCMU: { kind: 'audio', clockRate: 8_000, staticPayloadType: 0 },
  PCMA: { kind: 'audio', clockRate: 8_000, staticPayloadType: 8 },
  // It samples at 16 kHz, but RFC 3551 §4.5.2 keeps this clock.
  G722: { kind: 'audio', clockRate: 8_000, staticPayloadType: 9 },
} as const satisfies Record<string, CodecFacts>;

export type Codec = keyof typeof FACTS;

/** The codecs that WebRTC carries, by their names in SDP. */
export const CODECS: Readonly<Record<Codec, CodecFacts>> = FACTS;
export const CODEC_NAMES = Object.keys(CODECS) as readonly Codec[];

export const HAVE_B_FRAMES: readonly FrameCodec[] = ['H264', 'H265', 'MPEG2', 'MPEG4'];

/** What a track carries. */
export interface MediaFormat {
  readonly codec: Codec;
  /** From `a=fmtp`, with names in lower case. */
  readonly parameters: ReadonlyMap<string, string>;
}

/** Data is timed, and neither seen nor heard. */
export type TrackKind = MediaKind | 'data';

/** Those that other protocols bring, and that a browser gets only by transcoding. */
const OTHER_CODECS = ['MPEG2', 'MPEG4', 'FLV1', 'AAC', 'MP3', 'MP2', 'AC3', 'EAC3', 'KLV'] as const;
export type FrameCodec = Codec | (typeof OTHER_CODECS)[number];
export const FRAME_CODEC_NAMES: readonly FrameCodec[] = [...CODEC_NAMES, ...OTHER_CODECS];

export function isWebRtcCodec(codec: string): codec is Codec {
  return Object.hasOwn(CODECS, codec);
}
