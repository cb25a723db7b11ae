import { vector } from '../protocols/bytes.ts';
import { unlessMalformed } from '../protocols/malformed.ts';
import type { BitReader } from './bit-reader.ts';
import type { VideoSetup } from './depacketizer.ts';
import type { Picture } from './inspection.ts';
import { crop, type NalSyntax } from './nal-syntax.ts';

const IDR = 5;
const SEI = 6;
const SPS = 7;
const PPS = 8;
const RECOVERY_POINT = 6;
const BASELINE = 66;
const PROFILES_WITH_CHROMA_FORMAT = new Set([44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244]);
const EXTENDED_ASPECT_RATIO = 255;
/** For a stream that may have B-frames and does not say how many. It is what a pyramid of three needs. */
const ASSUMED_REORDER_DEPTH = 2;

export const H264: NalSyntax = {
  headerBytes: 1,
  aggregationType: 24,
  fragmentType: 28,
  delimiterType: 9,
  sequenceParameterSetType: SPS,
  parameterSetTypes: [SPS, PPS],
  outOfBandParameters: ['sprop-parameter-sets'],
  typeOf: (header) => header & 0x1f,
  typeOfFragment: (header) => header & 0x1f,
  restoreHeader: (header, type) => (header & 0xe0) | type,
  isSlice: (type) => type >= 1 && type <= IDR,
  isKeyframe: (type) => type === IDR,
  isDisposable: (header) => (header & 0x60) === 0,
  recovery: { type: SEI, isAnnouncedIn: hasRecoveryPoint },
  readSequenceParameterSet: (bits) => readSequence(bits).picture,
  setUp,
};

/** ITU-T H.264 §7.3.2.3.1 and §D.2.8. Open groups of pictures and intra refresh have these in place of IDR pictures. */
function hasRecoveryPoint(messages: Buffer): boolean {
  let at = 0;
  const readNumber = (): number => {
    const start = at;
    while (messages[at] === 0xff) at++;
    return 0xff * (at - start) + (messages[at++] ?? 0);
  };
  while (at < messages.length) {
    const [type, size] = [readNumber(), readNumber()];
    if (type === RECOVERY_POINT) return true;
    at += size;
  }
  return false;
}

interface Chroma {
  readonly format: number;
  /** Of luma and of chroma, less 8. */
  readonly depths: readonly number[];
}

/** The configuration record is that of ISO/IEC 14496-15 §5.3.3. */
function setUp(bits: BitReader, [sequenceSets = [], pictureSets = []]: readonly (readonly Buffer[])[]): VideoSetup {
  const { picture, chroma, mayReorder } = readSequence(bits);
  const config = Buffer.concat([
    Buffer.from(`01${picture.profile}ff`, 'hex'),
    Buffer.of(0xe0 | sequenceSets.length),
    ...sequenceSets.map((unit) => vector(2, unit)),
    Buffer.of(pictureSets.length),
    ...pictureSets.map((unit) => vector(2, unit)),
    Buffer.from(chroma ? [0xfc | chroma.format, ...chroma.depths.map((depth) => 0xf8 | depth), 0] : []),
  ]);
  const reorderDepth = mayReorder ? (unlessMalformed(() => readReorderDepth(bits)) ?? ASSUMED_REORDER_DEPTH) : 0;
  return { width: picture.width, height: picture.height, config, reorderDepth };
}

/** ITU-T H.264 §7.3.2.1.1, as far as the picture's size. */
function readSequence(bits: BitReader): { picture: Picture; chroma: Chroma | undefined; mayReorder: boolean } {
  const profileLevelId = bits.bits(24);
  bits.golomb(); // seq_parameter_set_id
  const chroma = PROFILES_WITH_CHROMA_FORMAT.has(profileLevelId >> 16) ? readChroma(bits) : undefined;
  bits.golomb(); // log2_max_frame_num_minus4
  const mayReorder = readPictureOrderType(bits) !== 2 && profileLevelId >> 16 !== BASELINE;
  bits.golomb(); // max_num_ref_frames
  bits.skip(1); // gaps_in_frame_num_value_allowed_flag
  const width = 16 * (bits.golomb() + 1);
  const fieldHeight = 16 * (bits.golomb() + 1);
  const fields = bits.flag() ? 1 : 2;
  bits.skip(fields); // mb_adaptive_frame_field_flag if interlaced, then direct_8x8_inference_flag
  const profile = profileLevelId.toString(16).padStart(6, '0');
  const picture = crop(bits, { width, height: fieldHeight * fields, profile }, chroma?.format ?? 1, fields);
  return { picture, chroma, mayReorder };
}

/** How many bits frame_num has in a slice header, from the start of a sequence parameter set. */
export function readFrameNumberBits(bits: BitReader): number {
  const profile = bits.bits(24) >> 16;
  bits.golomb(); // seq_parameter_set_id
  if (PROFILES_WITH_CHROMA_FORMAT.has(profile)) readChroma(bits);
  return bits.golomb() + 4;
}

function readChroma(bits: BitReader): Chroma {
  const format = bits.golomb();
  if (format === 3) bits.skip(1); // separate_colour_plane_flag
  const depths = [bits.golomb(), bits.golomb()];
  bits.skip(1); // qpprime_y_zero_transform_bypass_flag
  const scalingLists = bits.flag() ? (format === 3 ? 12 : 8) : 0;
  for (let list = 0; list < scalingLists; list++) {
    const size = bits.flag() ? (list < 6 ? 16 : 64) : 0;
    for (let entry = 0, scale = 8; entry < size && scale !== 0; entry++) scale = (scale + bits.signedGolomb()) & 0xff;
  }
  return { format, depths };
}

function readPictureOrderType(bits: BitReader): number {
  const type = bits.golomb();
  if (type === 0) bits.golomb();
  if (type !== 1) return type;
  bits.skip(1);
  bits.golomb();
  bits.golomb();
  for (let cycle = bits.golomb(); cycle > 0; cycle--) bits.golomb();
  return type;
}

/** max_num_reorder_frames, which is near the end of the optional usability information (§E.1.1). */
function readReorderDepth(bits: BitReader): number | undefined {
  if (!bits.flag()) return undefined;
  if (bits.flag() && bits.bits(8) === EXTENDED_ASPECT_RATIO) bits.skip(32);
  if (bits.flag()) bits.skip(1); // overscan
  if (bits.flag() && bits.bits(5) & 1) bits.skip(24); // video signal type, with a colour description
  if (bits.flag()) skipGolombs(bits, 2); // chroma location
  if (bits.flag()) bits.skip(65); // timing
  if ([skipBufferModel(bits), skipBufferModel(bits)].includes(true)) bits.skip(1);
  bits.skip(1); // pic_struct_present_flag
  if (!bits.flag()) return undefined;
  bits.skip(1);
  skipGolombs(bits, 4);
  return bits.golomb();
}

/** hrd_parameters (§E.1.2). Returns whether they were there. */
function skipBufferModel(bits: BitReader): boolean {
  if (!bits.flag()) return false;
  const schedules = bits.golomb() + 1;
  bits.skip(8);
  for (let schedule = 0; schedule < schedules; schedule++) {
    skipGolombs(bits, 2);
    bits.skip(1);
  }
  bits.skip(20);
  return true;
}

function skipGolombs(bits: BitReader, count: number): void {
  for (let skipped = 0; skipped < count; skipped++) bits.golomb();
}
