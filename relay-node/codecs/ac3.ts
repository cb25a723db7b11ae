// The start of a sync frame of AC-3 (ATSC A/52 §5.3) or of E-AC-3 (its Annex E).

export const AC3_HEADER_BYTES = 7;

const SYNC_WORD = 0x0b77;
/** Of bsid, which both formats have in the same place. Ids 9 and 10 are AC-3 at half and a quarter of the rate. */
const BITSTREAM_ID = { fullRate: 8, lastAc3: 10, lastEac3: 16 } as const;
const STREAM_TYPE = { dependent: 1, reserved: 3 } as const;
const SAMPLE_RATES = [48_000, 44_100, 32_000];
const BITRATES_KBPS = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
/** By acmod, without the low-frequency channel. */
const CHANNELS = [2, 1, 2, 3, 3, 4, 4, 5];
const BLOCKS = [1, 2, 3, 6];
const BLOCK_SAMPLES = 256;
const AC3_SAMPLES = 6 * BLOCK_SAMPLES;

export interface Ac3Header {
  readonly codec: 'AC3' | 'EAC3';
  /** With the header. */
  readonly frameBytes: number;
  readonly sampleRate: number;
  readonly channels: number;
  readonly samples: number;
  /** It adds channels or a program to the frame before it, and takes no time of its own. */
  readonly isSubstream: boolean;
}

/** Nothing if there is no header at `at`. */
export function readAc3Header(bytes: Buffer, at: number): Ac3Header | undefined {
  if (at + AC3_HEADER_BYTES > bytes.length || bytes.readUInt16BE(at) !== SYNC_WORD) return undefined;
  const id = bytes.readUInt8(at + 5) >> 3;
  if (id <= BITSTREAM_ID.lastAc3) return readPlain(bytes.readUInt8(at + 4), id, bytes.readUInt8(at + 6));
  return id <= BITSTREAM_ID.lastEac3 ? readEnhanced(bytes.readUInt16BE(at + 2), bytes.readUInt8(at + 4)) : undefined;
}

function readPlain(codes: number, id: number, layout: number): Ac3Header | undefined {
  const rate = SAMPLE_RATES[codes >> 6];
  const bitrateKbps = BITRATES_KBPS[(codes & 0x3f) >> 1];
  if (!rate || !bitrateKbps) return undefined;
  // At 44.1 kHz a frame is no whole number of words, and the odd codes stand for the longer one.
  const words = Math.floor((AC3_SAMPLES * bitrateKbps * 1000) / (16 * rate)) + (rate === 44_100 ? codes & 1 : 0);
  const mode = layout >> 5;
  // cmixlev, surmixlev and dsurmod come before lfeon, each only in some modes.
  const mixFields = Number(mode > 1 && mode % 2 === 1) + Number(mode >= 4) + Number(mode === 2);
  return {
    codec: 'AC3',
    frameBytes: 2 * words,
    sampleRate: rate >> Math.max(0, id - BITSTREAM_ID.fullRate),
    channels: (CHANNELS[mode] ?? 0) + ((layout >> (4 - 2 * mixFields)) & 1),
    samples: AC3_SAMPLES,
    isSubstream: false,
  };
}

function readEnhanced(stream: number, format: number): Ac3Header | undefined {
  const type = stream >> 14;
  const frameBytes = 2 * ((stream & 0x7ff) + 1);
  const fullRate = SAMPLE_RATES[format >> 6];
  // It counts the blocks, or else names the rate that is halved.
  const secondCode = (format >> 4) & 3;
  const sampleRate = fullRate ?? (SAMPLE_RATES[secondCode] ?? 0) / 2;
  if (type === STREAM_TYPE.reserved || sampleRate === 0 || frameBytes < AC3_HEADER_BYTES) return undefined;
  return {
    codec: 'EAC3',
    frameBytes,
    sampleRate,
    channels: (CHANNELS[(format >> 1) & 7] ?? 0) + (format & 1),
    samples: fullRate ? BLOCK_SAMPLES * (BLOCKS[secondCode] ?? 0) : AC3_SAMPLES,
    isSubstream: type === STREAM_TYPE.dependent || ((stream >> 11) & 7) > 0,
  };
}
