import { ByteReader } from '../protocols/bytes.ts';
import { BitReader } from './bit-reader.ts';
import type { Inspection, Picture } from './inspection.ts';
import { skipPictureId } from './picture-numbering.ts';

/** The flags of the payload descriptor (RFC 9628 §4.2). */
const FLAG = { pictureId: 0x80, predicted: 0x40, layers: 0x20, flexible: 0x10, start: 0x08, structure: 0x02 } as const;
const SRGB = 7;

export function inspectVp9(payload: Buffer): Inspection {
  const reader = new ByteReader(payload);
  const flags = reader.uint(1);
  const pictureId = flags & FLAG.pictureId ? skipPictureId(reader) : undefined;
  const spatialLayer = flags & FLAG.layers ? (reader.uint(1) >> 1) & 0x07 : 0;
  const baseLayerIndex = flags & FLAG.layers && !(flags & FLAG.flexible) ? reader.offset : undefined;
  if (baseLayerIndex !== undefined) reader.uint(1);
  const counters = { pictureId, baseLayerIndex };

  if (flags & FLAG.predicted || !(flags & FLAG.start) || spatialLayer > 0) return { startsKeyframe: false, counters };
  const largestLayer = flags & FLAG.structure ? readScalabilityStructure(reader) : undefined;
  return { startsKeyframe: true, counters, picture: largestLayer ?? readFrameHeader(new BitReader(reader.rest())) };
}

/** RFC 9628 §4.2.1. */
function readScalabilityStructure(reader: ByteReader): Picture | undefined {
  const first = reader.uint(1);
  const layers = first & 0x10 ? (first >> 5) + 1 : 0;
  const sizes = Array.from({ length: layers }, () => ({ width: reader.uint(2), height: reader.uint(2) }));
  for (let pictures = first & 0x08 ? reader.uint(1) : 0; pictures > 0; pictures--) {
    reader.bytes((reader.uint(1) >> 2) & 0x03);
  }
  return sizes.at(-1);
}

/** The uncompressed header of a keyframe (VP9 specification §6.2). */
function readFrameHeader(bits: BitReader): Picture | undefined {
  bits.skip(2); // frame_marker
  const profile = bits.bits(1) + 2 * bits.bits(1);
  if (profile === 3) bits.skip(1);
  if (bits.flag() || bits.flag()) return undefined; // show_existing_frame, or not a keyframe
  bits.skip(2 + 24); // show_frame, error_resilient_mode, the sync code
  if (profile >= 2) bits.skip(1); // ten_or_twelve_bit
  const subsampled = profile % 2 === 1;
  if (bits.bits(3) === SRGB) bits.skip(subsampled ? 1 : 0);
  else bits.skip(subsampled ? 4 : 1);
  return { width: bits.bits(16) + 1, height: bits.bits(16) + 1 };
}
