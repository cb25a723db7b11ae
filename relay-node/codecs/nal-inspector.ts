// What H.264 (RFC 6184) and H.265 (RFC 7798) share: NAL units sent whole, aggregated or in fragments, and parameter
// sets that a decoder needs before any keyframe.
import { ByteReader, ownCopy } from '../protocols/bytes.ts';
import { MalformedError } from '../protocols/malformed.ts';
import { BitReader } from './bit-reader.ts';
import type { MediaFormat } from './catalog.ts';
import { type Inspector, ORDINARY, type Picture } from './inspection.ts';

/** For each type. Encoders use one or two, of a few dozen bytes. Any beyond these limits is forwarded but not kept. */
const MAX_PARAMETER_SETS = 4;
const MAX_PARAMETER_SET_BYTES = 512;
const OUT_OF_BAND = Number.NEGATIVE_INFINITY;

export interface NalSyntax {
  readonly headerBytes: 1 | 2;
  readonly aggregationType: number;
  readonly fragmentType: number;
  readonly sequenceParameterSetType: number;
  /** In the order that a decoder needs them. */
  readonly parameterSetTypes: readonly number[];
  /** The format parameters that carry them out of band. */
  readonly outOfBandParameters: readonly string[];
  typeOf(header: number): number;
  typeOfFragment(fragmentHeader: number): number;
  isKeyframe(type: number): boolean;
  readSequenceParameterSet(bits: BitReader): Picture;
}

interface Unit {
  readonly type: number;
  /** Absent for the start of a fragmented unit. */
  readonly whole?: Buffer;
}

/** Keeps the latest parameter sets, and offers them as the prefix of any keyframe that comes without its own. */
export function createNalInspector(syntax: NalSyntax, { parameters }: MediaFormat): Inspector {
  const kept = new Map<number, { timestamp: number; units: Buffer[] }>();
  let picture: Picture | undefined;
  let keyframeTimestamp = Number.MIN_SAFE_INTEGER;

  function keep({ type, whole }: Unit, timestamp: number): void {
    if (!syntax.parameterSetTypes.includes(type)) return;
    const previous = kept.get(type);
    if (previous && previous.timestamp > timestamp) return;
    const units = previous && previous.timestamp === timestamp ? previous.units : [];
    kept.set(type, { timestamp, units });
    if (!whole || whole.length > MAX_PARAMETER_SET_BYTES || units.length === MAX_PARAMETER_SETS) return;
    units.push(ownCopy(whole));
    if (type === syntax.sequenceParameterSetType) picture = readPicture(syntax, whole) ?? picture;
  }

  for (const encoded of syntax.outOfBandParameters.flatMap((name) => parameters.get(name)?.split(',') ?? [])) {
    const whole = Buffer.from(encoded, 'base64');
    if (whole.length > syntax.headerBytes) keep({ type: syntax.typeOf(whole.readUInt8(0)), whole }, OUT_OF_BAND);
  }

  return (payload, timestamp, afterGap) => {
    const units = splitUnits(syntax, payload);
    for (const unit of units) keep(unit, timestamp);
    // A keyframe may have several slices, and only the first starts it.
    if (timestamp === keyframeTimestamp || !units.some(({ type }) => syntax.isKeyframe(type))) return ORDINARY;
    const sets = syntax.parameterSetTypes.map((type) => kept.get(type));
    const hasItsOwn = sets.every((set) => set?.timestamp === timestamp);
    // If the last keyframe had its own, this one's are probably in the gap. Old ones put after them would override them.
    const ownAreLate = afterGap && sets.some((set) => set && set.timestamp >= keyframeTimestamp);
    keyframeTimestamp = timestamp;
    const prefix = hasItsOwn || ownAreLate ? [] : sets.flatMap((set) => set?.units ?? []);
    return { startsKeyframe: true, picture, prefix };
  };
}

/** The units that start in this payload. */
function splitUnits(syntax: NalSyntax, payload: Buffer): Unit[] {
  const reader = new ByteReader(payload);
  const type = syntax.typeOf(reader.bytes(syntax.headerBytes).readUInt8(0));
  if (type === syntax.fragmentType) {
    const header = reader.uint(1);
    return header & 0x80 ? [{ type: syntax.typeOfFragment(header) }] : [];
  }
  if (type !== syntax.aggregationType) return [{ type, whole: payload }];
  return reader.each((entry) => entry.vector(2)).map((whole) => ({ type: syntax.typeOf(whole[0] ?? 0), whole }));
}

function readPicture(syntax: NalSyntax, unit: Buffer): Picture | undefined {
  // An encoder puts a 3 after two zeros, so that the unit cannot imitate a start code.
  const escaped = unit.subarray(syntax.headerBytes);
  const raw = escaped.filter((byte, at) => !(byte === 3 && escaped[at - 1] === 0 && escaped[at - 2] === 0));
  try {
    return syntax.readSequenceParameterSet(new BitReader(Buffer.from(raw)));
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

/** Reads the optional cropping window, whose offsets count chroma samples, and applies it. */
export function crop(bits: BitReader, picture: Picture, chromaFormat: number, rowsPerUnit = 1): Picture {
  if (!bits.flag()) return picture;
  const width = picture.width - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1);
  const height = picture.height - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 ? 2 : 1) * rowsPerUnit;
  if (width <= 0 || height <= 0) throw new MalformedError('the cropping window is larger than the picture');
  return { ...picture, width, height };
}
