import { ByteReader } from '../protocols/bytes.ts';
import { BitReader } from './bit-reader.ts';
import { type Inspection, type Inspector, ORDINARY, type Picture } from './inspection.ts';

/** The flags that begin a payload. */
export const AGGREGATION = { continues: 0x80, willContinue: 0x40, oneElement: 0x10, startsSequence: 0x08 } as const;
export const HAS_SIZE = 0x02;
export const SEQUENCE_HEADER = 1;
/** A repair comes within this many frames, or not at all. */
const REMEMBERED_FRAMES = 64;

/** An open bitstream unit (AV1 specification §5.3). */
export interface Obu {
  readonly type: number;
  /** With its extension. */
  readonly header: Buffer;
  readonly body: Buffer;
}

/** Only the start of a unit names its temporal layer. A frame whose first packet to come does not is taken to be needed. */
export function createAv1Inspector(): Inspector {
  const layers = new Map<number, number>();
  return (payload, timestamp) => {
    const temporalLayer = layers.get(timestamp) ?? temporalIdOf(payload);
    const [oldest] = layers.set(timestamp, temporalLayer).keys();
    if (layers.size > REMEMBERED_FRAMES) layers.delete(oldest ?? timestamp);
    return { ...inspectAv1(payload), temporalLayer };
  };
}

function temporalIdOf(payload: Buffer): number {
  const [first] = payload.readUInt8(0) & AGGREGATION.continues ? [] : elementsOf(payload);
  return (first ? (readObu(first).header[1] ?? 0) : 0) >> 5;
}

/** Reads the aggregation header and a sequence header that follows it. */
export function inspectAv1(payload: Buffer): Inspection {
  if (!(payload.readUInt8(0) & AGGREGATION.startsSequence)) return ORDINARY;
  for (const element of elementsOf(payload)) {
    const { type, body } = readObu(element);
    if (type === SEQUENCE_HEADER) return { startsKeyframe: true, picture: readSequence(new BitReader(body)).picture };
  }
  return { startsKeyframe: true };
}

/** The units and fragments of units in a payload (RTP Payload Format for AV1 §4.4). */
export function* elementsOf(payload: Buffer): Generator<Buffer> {
  const reader = new ByteReader(payload);
  // If the header counts the elements, the last one has no length.
  const count = (reader.uint(1) >> 4) & 0x03;
  for (let element = 1; reader.remaining > 0; element++) {
    yield element === count ? reader.rest() : reader.bytes(readLeb128(reader));
  }
}

/** The unit is all of `unit`, whatever size it claims. */
export function readObu(unit: Buffer): Obu {
  const reader = new ByteReader(unit);
  const { type, header } = readObuHeader(unit, reader);
  return { type, header, body: reader.rest() };
}

/** Those of a temporal unit as files hold it, where only the last may lack its size. */
export function* obusOf(data: Buffer): Generator<Obu> {
  for (const reader = new ByteReader(data); reader.remaining > 0; ) {
    const { type, header, size = reader.remaining } = readObuHeader(data, reader);
    yield { type, header, body: reader.bytes(size) };
  }
}

function readObuHeader(bytes: Buffer, reader: ByteReader): Omit<Obu, 'body'> & { size: number | undefined } {
  const start = reader.offset;
  const first = reader.uint(1);
  if (first & 0x04) reader.uint(1);
  const header = bytes.subarray(start, reader.offset);
  return { type: (first >> 3) & 0x0f, header, size: first & HAS_SIZE ? readLeb128(reader) : undefined };
}

function readLeb128(reader: ByteReader): number {
  let value = 0;
  for (let scale = 1, byte = 0x80; byte & 0x80 && scale < 2 ** 56; scale *= 128) {
    byte = reader.uint(1);
    value += (byte & 0x7f) * scale;
  }
  return value;
}

export interface Sequence {
  readonly picture: Picture;
  readonly profile: number;
  /** It has the reduced header of a still picture. */
  readonly isReduced: boolean;
  /** Of the first operating point. */
  readonly level: number;
  readonly tier: number;
}

/** AV1 specification §5.5, as far as the picture's size. */
export function readSequence(bits: BitReader): Sequence {
  const profile = bits.bits(3);
  bits.skip(1); // still_picture
  const isReduced = bits.flag();
  const point = isReduced ? { level: bits.bits(5), tier: 0 } : readOperatingPoints(bits);
  const [widthBits, heightBits] = [bits.bits(4) + 1, bits.bits(4) + 1];
  const picture = { width: bits.bits(widthBits) + 1, height: bits.bits(heightBits) + 1, profile: String(profile) };
  return { picture, profile, isReduced, ...point };
}

function readOperatingPoints(bits: BitReader): Pick<Sequence, 'level' | 'tier'> {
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
  const points = Array.from({ length: bits.bits(5) + 1 }, () => {
    bits.skip(12); // operating_point_idc
    const level = bits.bits(5);
    const tier = level > 7 ? bits.bits(1) : 0;
    if (bufferDelayBits > 0 && bits.flag()) bits.skip(2 * bufferDelayBits + 1);
    if (hasDisplayDelay && bits.flag()) bits.skip(4);
    return { level, tier };
  });
  return points[0] ?? { level: 0, tier: 0 };
}
