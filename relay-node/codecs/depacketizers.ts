import { depacketizeAv1 } from './av1-depacketizer.ts';
import type { Codec, MediaFormat } from './catalog.ts';
import type { Depacketizer } from './depacketizer.ts';
import { H264 } from './h264.ts';
import { H265 } from './h265.ts';
import { createNalDepacketizer } from './nal-depacketizer.ts';
import { depacketizeVp8 } from './vp8.ts';
import { depacketizeVp9 } from './vp9.ts';

const frameForPacket = (): Depacketizer => (payloads) => payloads[0] && { data: payloads[0] };

const DEPACKETIZERS: Record<Codec, (format: MediaFormat) => Depacketizer> = {
  H264: (format) => createNalDepacketizer(H264, format),
  H265: (format) => createNalDepacketizer(H265, format),
  VP8: () => depacketizeVp8,
  VP9: () => depacketizeVp9,
  AV1: () => depacketizeAv1,
  opus: frameForPacket,
  PCMU: frameForPacket,
  PCMA: frameForPacket,
  G722: frameForPacket,
};

export function createDepacketizer(format: MediaFormat): Depacketizer {
  return DEPACKETIZERS[format.codec](format);
}
