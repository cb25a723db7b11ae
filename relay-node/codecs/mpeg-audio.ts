// The frame header of MPEG audio Layers II and III (ISO/IEC 11172-3 §2.4.1.3, and 13818-3 for the lower rates).

export const MPEG_AUDIO_HEADER_BYTES = 4;

const VERSION_1 = 3;
const LAYER = { two: 2, three: 1 } as const;
const SINGLE_CHANNEL = 3;
const SAMPLE_RATES = [44_100, 48_000, 32_000];
/** By the version field: MPEG-2.5, reserved, MPEG-2, MPEG-1. */
const RATE_DIVISORS = [4, 0, 2, 1];
const BITRATES_KBPS = {
  MP2: [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
  MP3: [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
  lowerRates: [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
} as const;

export interface MpegAudioHeader {
  readonly codec: 'MP2' | 'MP3';
  /** With the header. */
  readonly frameBytes: number;
  readonly sampleRate: number;
  readonly channels: number;
  readonly samples: number;
}

/** Nothing if there is no header at `at`, or it is of Layer I, or of the free format, which states no length. */
export function readMpegAudioHeader(bytes: Buffer, at: number): MpegAudioHeader | undefined {
  if (at + MPEG_AUDIO_HEADER_BYTES > bytes.length) return undefined;
  const header = bytes.readUInt32BE(at);
  const version = (header >> 19) & 3;
  const layer = (header >> 17) & 3;
  if (header >>> 21 !== 0x7ff || (layer !== LAYER.two && layer !== LAYER.three)) return undefined;
  const codec = layer === LAYER.two ? 'MP2' : 'MP3';
  const bitrateKbps = BITRATES_KBPS[version === VERSION_1 ? codec : 'lowerRates'][(header >> 12) & 0x0f];
  const fullRate = SAMPLE_RATES[(header >> 10) & 3];
  const divisor = RATE_DIVISORS[version];
  if (!bitrateKbps || !fullRate || !divisor) return undefined;
  const sampleRate = fullRate / divisor;
  const samples = codec === 'MP3' && version !== VERSION_1 ? 576 : 1152;
  const frameBytes = Math.floor((samples * bitrateKbps * 125) / sampleRate) + ((header >> 9) & 1);
  return { codec, frameBytes, sampleRate, channels: ((header >> 6) & 3) === SINGLE_CHANNEL ? 1 : 2, samples };
}
