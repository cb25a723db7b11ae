import type { BitReader } from './bit-reader.ts';
import type { Picture } from './inspection.ts';
import { crop, type NalSyntax } from './nal-inspector.ts';

const VPS = 32;
const SPS = 33;
const PPS = 34;
const PROFILE_BITS = 88;
const LEVEL_BITS = 8;

export const H265: NalSyntax = {
  headerBytes: 2,
  aggregationType: 48,
  fragmentType: 49,
  sequenceParameterSetType: SPS,
  parameterSetTypes: [VPS, SPS, PPS],
  outOfBandParameters: ['sprop-vps', 'sprop-sps', 'sprop-pps'],
  typeOf: (header) => (header >> 1) & 0x3f,
  typeOfFragment: (header) => header & 0x3f,
  isKeyframe: (type) => type >= 16 && type <= 21,
  readSequenceParameterSet,
};

/** ITU-T H.265 §7.3.2.2, as far as the picture's size. */
function readSequenceParameterSet(bits: BitReader): Picture {
  bits.skip(4); // sps_video_parameter_set_id
  const subLayers = bits.bits(3);
  bits.skip(1 + 3); // sps_temporal_id_nesting_flag, general_profile_space, general_tier_flag
  const profile = String(bits.bits(5));
  bits.skip(PROFILE_BITS - 8 + LEVEL_BITS);
  let subLayerBits = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let layer = 0; layer < subLayers; layer++) {
    subLayerBits += (bits.flag() ? PROFILE_BITS : 0) + (bits.flag() ? LEVEL_BITS : 0);
  }
  bits.skip(subLayerBits);
  bits.golomb(); // sps_seq_parameter_set_id
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1); // separate_colour_plane_flag
  return crop(bits, { width: bits.golomb(), height: bits.golomb(), profile }, chromaFormat);
}
