// Whether one frame follows straight on from another, told from their first bytes and not from sequence numbers.
import { ByteReader } from '../protocols/bytes.ts';
import type { Codec } from './catalog.ts';
import { H264, readFrameNumberBits } from './h264.ts';
import { bitsOf, FRAGMENT } from './nal-syntax.ts';
import { inspectVp8 } from './vp8.ts';

export interface FrameCount {
  /** Absent if the count starts anew here. */
  readonly own: number | undefined;
  /** That of the frame after it. */
  readonly next: number;
}

/** Sees one source's payloads, and answers for those that start a frame. It may throw `MalformedError`. */
export type FrameCounter = (payload: Buffer) => FrameCount | undefined;

/** Enough for a slice header as far as frame_num. */
const SLICE_START_BYTES = 16;
const IS_REFERENCE = 0x60;

export function createFrameCounter(codec: Codec): FrameCounter {
  if (codec === 'H264') return createH264Counter();
  return codec === 'VP8' ? countVp8 : () => undefined;
}

/** The picture id of RFC 7741 §4.2, which has 7 bits or 15. */
function countVp8(payload: Buffer): FrameCount | undefined {
  const at = inspectVp8(payload).counters?.pictureId;
  if (at === undefined || (payload.readUInt8(0) & 0x17) !== 0x10) return undefined;
  const [field, range] =
    payload.readUInt8(at) & 0x80 ? [payload.readUInt16BE(at), 2 ** 15] : [payload.readUInt8(at), 2 ** 7];
  return { own: field % range, next: (field + 1) % range };
}

/** frame_num (ITU-T H.264 §7.4.3). It counts only the frames that others depend on. */
function createH264Counter(): FrameCounter {
  let width: number | undefined;
  return (payload) => {
    for (const unit of unitsStartingIn(payload)) {
      const header = unit[0] ?? 0;
      const type = H264.typeOf(header);
      if (type === H264.sequenceParameterSetType) width = readFrameNumberBits(bitsOf(H264, unit));
      if (!H264.isSlice(type) || width === undefined) continue;
      const bits = bitsOf(H264, unit.subarray(0, SLICE_START_BYTES));
      if (bits.golomb() !== 0) continue; // first_mb_in_slice
      bits.golomb(); // slice_type
      bits.golomb(); // pic_parameter_set_id
      const number = bits.bits(width);
      const next = header & IS_REFERENCE ? (number + 1) % 2 ** width : number;
      return { own: H264.isKeyframe(type) ? undefined : number, next };
    }
    return undefined;
  };
}

/** Of a unit in fragments, only as much as the first holds. */
function unitsStartingIn(payload: Buffer): Buffer[] {
  const reader = new ByteReader(payload);
  const header = reader.uint(1);
  if (H264.typeOf(header) === H264.aggregationType) return reader.each((entry) => entry.vector(2));
  if (H264.typeOf(header) !== H264.fragmentType) return [payload];
  const fragmentHeader = reader.uint(1);
  if (!(fragmentHeader & FRAGMENT.start)) return [];
  return [Buffer.concat([Buffer.of(H264.restoreHeader(header, H264.typeOfFragment(fragmentHeader))), reader.rest()])];
}
