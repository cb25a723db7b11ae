import type { BitReader } from './bit-reader.ts';
import type { Picture } from './inspection.ts';
import { crop, type NalSyntax } from './nal-inspector.ts';

const IDR = 5;
const SPS = 7;
const PPS = 8;
const PROFILES_WITH_CHROMA_FORMAT = new Set([44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244]);

export const H264: NalSyntax = {
  headerBytes: 1,
  aggregationType: 24,
  fragmentType: 28,
  sequenceParameterSetType: SPS,
  parameterSetTypes: [SPS, PPS],
  outOfBandParameters: ['sprop-parameter-sets'],
  typeOf: (header) => header & 0x1f,
  typeOfFragment: (header) => header & 0x1f,
  isKeyframe: (type) => type === IDR,
  readSequenceParameterSet,
};

/** ITU-T H.264 §7.3.2.1.1, as far as the picture's size. */
function readSequenceParameterSet(bits: BitReader): Picture {
  const profileLevelId = bits.bits(24);
  bits.golomb(); // seq_parameter_set_id
  const chromaFormat = PROFILES_WITH_CHROMA_FORMAT.has(profileLevelId >> 16) ? readChromaFormat(bits) : 1;
  bits.golomb(); // log2_max_frame_num_minus4
  skipPictureOrder(bits);
  bits.golomb(); // max_num_ref_frames
  bits.skip(1); // gaps_in_frame_num_value_allowed_flag
  const width = 16 * (bits.golomb() + 1);
  const fieldHeight = 16 * (bits.golomb() + 1);
  const fields = bits.flag() ? 1 : 2;
  bits.skip(fields); // mb_adaptive_frame_field_flag if interlaced, then direct_8x8_inference_flag
  const profile = profileLevelId.toString(16).padStart(6, '0');
  return crop(bits, { width, height: fieldHeight * fields, profile }, chromaFormat, fields);
}

function readChromaFormat(bits: BitReader): number {
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1); // separate_colour_plane_flag
  bits.golomb(); // bit_depth_luma_minus8
  bits.golomb(); // bit_depth_chroma_minus8
  bits.skip(1); // qpprime_y_zero_transform_bypass_flag
  const scalingLists = bits.flag() ? (chromaFormat === 3 ? 12 : 8) : 0;
  for (let list = 0; list < scalingLists; list++) {
    const size = bits.flag() ? (list < 6 ? 16 : 64) : 0;
    for (let entry = 0, scale = 8; entry < size && scale !== 0; entry++) scale = (scale + bits.signedGolomb()) & 0xff;
  }
  return chromaFormat;
}

function skipPictureOrder(bits: BitReader): void {
  const type = bits.golomb();
  if (type === 0) bits.golomb();
  if (type !== 1) return;
  bits.skip(1);
  bits.golomb();
  bits.golomb();
  for (let cycle = bits.golomb(); cycle > 0; cycle--) bits.golomb();
}
