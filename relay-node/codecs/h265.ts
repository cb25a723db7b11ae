import { uint, vector } from '../protocols/bytes.ts';
import type { BitReader } from './bit-reader.ts';
import type { VideoSetup } from './depacketizer.ts';
import type { Picture } from './inspection.ts';
import { crop, type NalSyntax } from './nal-syntax.ts';

const VPS = 32;
const SPS = 33;
const PPS = 34;
const PROFILE_BITS = 88;
const LEVEL_BITS = 8;

export const H265: NalSyntax = {
  headerBytes: 2,
  aggregationType: 48,
  fragmentType: 49,
  delimiterType: 35,
  sequenceParameterSetType: SPS,
  parameterSetTypes: [VPS, SPS, PPS],
  outOfBandParameters: ['sprop-vps', 'sprop-sps', 'sprop-pps'],
  typeOf: (header) => (header >> 1) & 0x3f,
  typeOfFragment: (header) => header & 0x3f,
  restoreHeader: (header, type) => (header & 0x81) | (type << 1),
  isSlice: (type) => type < VPS,
  isKeyframe: (type) => type >= 16 && type <= 21,
  temporalIdOf: (payload) => Math.max(0, (payload.readUInt8(1) & 0x07) - 1),
  readSequenceParameterSet: (bits) => readSequence(bits).picture,
  setUp,
};

interface Sequence {
  readonly picture: Picture;
  readonly subLayers: number;
  readonly nested: boolean;
  readonly profileTierLevel: readonly number[];
  readonly chromaFormat: number;
}

/** The configuration record is that of ISO/IEC 14496-15 §8.3.3. */
function setUp(bits: BitReader, sets: readonly (readonly Buffer[])[]): VideoSetup {
  const { picture, subLayers, nested, profileTierLevel, chromaFormat } = readSequence(bits);
  const depths = [bits.golomb(), bits.golomb()].map((depth) => 0xf8 | depth);
  bits.golomb(); // log2_max_pic_order_cnt_lsb_minus4
  let reorderDepth = 0;
  for (let layers = bits.flag() ? subLayers + 1 : 1; layers > 0; layers--) {
    bits.golomb(); // sps_max_dec_pic_buffering_minus1
    reorderDepth = bits.golomb();
    bits.golomb(); // sps_max_latency_increase_plus1
  }
  const layering = ((subLayers + 1) << 3) | (Number(nested) << 2) | 3;
  const config = Buffer.concat([
    Buffer.of(1, ...profileTierLevel, 0xf0, 0, 0xfc, 0xfc | chromaFormat, ...depths, 0, 0, layering, sets.length),
    ...sets.flatMap((units, place) => [
      uint(1, VPS + place),
      uint(2, units.length),
      ...units.map((unit) => vector(2, unit)),
    ]),
  ]);
  return { width: picture.width, height: picture.height, config, reorderDepth };
}

/** ITU-T H.265 §7.3.2.2, as far as the picture's size. */
function readSequence(bits: BitReader): Sequence {
  bits.skip(4); // sps_video_parameter_set_id
  const subLayers = bits.bits(3);
  const nested = bits.flag();
  const profileTierLevel = Array.from({ length: (PROFILE_BITS + LEVEL_BITS) / 8 }, () => bits.bits(8));
  const profile = String((profileTierLevel[0] ?? 0) & 0x1f);
  let subLayerBits = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let layer = 0; layer < subLayers; layer++) {
    subLayerBits += (bits.flag() ? PROFILE_BITS : 0) + (bits.flag() ? LEVEL_BITS : 0);
  }
  bits.skip(subLayerBits);
  bits.golomb(); // sps_seq_parameter_set_id
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1); // separate_colour_plane_flag
  const picture = crop(bits, { width: bits.golomb(), height: bits.golomb(), profile }, chromaFormat);
  return { picture, subLayers, nested, profileTierLevel, chromaFormat };
}
