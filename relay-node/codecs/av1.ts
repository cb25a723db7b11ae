import { ByteReader } from '../protocols/bytes.ts';
import { BitReader } from './bit-reader.ts';
import { type Inspection, ORDINARY, type Picture } from './inspection.ts';

const STARTS_SEQUENCE = 0x08;
const SEQUENCE_HEADER = 1;

/** Reads the aggregation header (RTP Payload Format for AV1 §4.4) and a sequence header that follows it. */
export function inspectAv1(payload: Buffer): Inspection {
  const reader = new ByteReader(payload);
  const header = reader.uint(1);
  if (!(header & STARTS_SEQUENCE)) return ORDINARY;
  // If the header counts the elements, the last one has no length.
  const count = (header >> 4) & 0x03;
  for (let element = 1; reader.remaining > 0; element++) {
    const unit = new ByteReader(element === count ? reader.rest() : reader.bytes(readLeb128(reader)));
    const unitHeader = unit.uint(1);
    if (((unitHeader >> 3) & 0x0f) !== SEQUENCE_HEADER) continue;
    if (unitHeader & 0x04) unit.uint(1);
    if (unitHeader & 0x02) readLeb128(unit);
    return { startsKeyframe: true, picture: readSequenceHeader(new BitReader(unit.rest())) };
  }
  return { startsKeyframe: true };
}

function readLeb128(reader: ByteReader): number {
  let value = 0;
  for (let scale = 1, byte = 0x80; byte & 0x80 && scale < 2 ** 56; scale *= 128) {
    byte = reader.uint(1);
    value += (byte & 0x7f) * scale;
  }
  return value;
}

/** AV1 specification §5.5, as far as the picture's size. */
function readSequenceHeader(bits: BitReader): Picture {
  const profile = String(bits.bits(3));
  bits.skip(1); // still_picture
  if (bits.flag()) bits.skip(5);
  else skipOperatingPoints(bits);
  const [widthBits, heightBits] = [bits.bits(4) + 1, bits.bits(4) + 1];
  return { width: bits.bits(widthBits) + 1, height: bits.bits(heightBits) + 1, profile };
}

function skipOperatingPoints(bits: BitReader): void {
  let bufferDelayBits = 0;
  if (bits.flag()) {
    bits.skip(64); // timing_info
    if (bits.flag()) bits.golomb();
    if (bits.flag()) {
      bufferDelayBits = bits.bits(5) + 1; // decoder_model_info
      bits.skip(42);
    }
  }
  const hasDisplayDelay = bits.flag();
  for (let points = bits.bits(5) + 1; points > 0; points--) {
    bits.skip(12); // operating_point_idc
    if (bits.bits(5) > 7) bits.skip(1); // seq_level_idx, seq_tier
    if (bufferDelayBits > 0 && bits.flag()) bits.skip(2 * bufferDelayBits + 1);
    if (hasDisplayDelay && bits.flag()) bits.skip(4);
  }
}
