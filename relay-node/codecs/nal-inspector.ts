import { ByteReader, ownCopy } from '../protocols/bytes.ts';
import { unlessMalformed } from '../protocols/malformed.ts';
import type { MediaFormat } from './catalog.ts';
import type { Inspector, Picture } from './inspection.ts';
import {
  bitsOf,
  FRAGMENT,
  MAX_PARAMETER_SET_BYTES,
  MAX_PARAMETER_SETS,
  type NalSyntax,
  outOfBandUnits,
} from './nal-syntax.ts';

const OUT_OF_BAND = Number.NEGATIVE_INFINITY;

interface Unit {
  readonly type: number;
  /** Absent for the start of a fragmented unit. */
  readonly whole?: Buffer;
}

/** Keeps the latest parameter sets, and offers them as the prefix of any keyframe that comes without its own. */
export function createNalInspector(syntax: NalSyntax, format: MediaFormat): Inspector {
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

  for (const whole of outOfBandUnits(syntax, format))
    keep({ type: syntax.typeOf(whole.readUInt8(0)), whole }, OUT_OF_BAND);

  return (payload, timestamp, afterGap) => {
    const units = splitUnits(syntax, payload);
    for (const unit of units) keep(unit, timestamp);
    const temporalLayer = syntax.temporalIdOf?.(payload) ?? temporalLayerOf(syntax, payload, units);
    // A keyframe may have several slices, and only the first starts it.
    if (timestamp === keyframeTimestamp || !units.some(({ type }) => syntax.isKeyframe(type)))
      return { startsKeyframe: false, temporalLayer };
    const sets = syntax.parameterSetTypes.map((type) => kept.get(type));
    const hasItsOwn = sets.every((set) => set?.timestamp === timestamp);
    // If the last keyframe had its own, this one's are probably in the gap. Old ones put after them would override them.
    const ownAreLate = afterGap && sets.some((set) => set && set.timestamp >= keyframeTimestamp);
    keyframeTimestamp = timestamp;
    const prefix = hasItsOwn || ownAreLate ? [] : sets.flatMap((set) => set?.units ?? []);
    return { startsKeyframe: true, lacksParameterSet: sets.includes(undefined), picture, prefix, temporalLayer };
  };
}

/** 1 for a picture that no other depends on, and 0 for what is needed. Nothing for what is neither, such as SEI. */
function temporalLayerOf(syntax: NalSyntax, payload: Buffer, units: readonly Unit[]): number | undefined {
  const first = payload.readUInt8(0);
  const isFragment = syntax.typeOf(first) === syntax.fragmentType;
  const headers = isFragment
    ? [syntax.restoreHeader(first, syntax.typeOfFragment(payload.readUInt8(syntax.headerBytes)))]
    : units.map(({ whole }) => whole?.[0] ?? 0);
  if (!headers.every((header) => syntax.isDisposable?.(header))) return 0;
  return headers.some((header) => syntax.isSlice(syntax.typeOf(header))) ? 1 : undefined;
}

/** The units that start in this payload. */
function splitUnits(syntax: NalSyntax, payload: Buffer): Unit[] {
  const reader = new ByteReader(payload);
  const type = syntax.typeOf(reader.bytes(syntax.headerBytes).readUInt8(0));
  if (type === syntax.fragmentType) {
    const header = reader.uint(1);
    return header & FRAGMENT.start ? [{ type: syntax.typeOfFragment(header) }] : [];
  }
  if (type !== syntax.aggregationType) return [{ type, whole: payload }];
  return reader.each((entry) => entry.vector(2)).map((whole) => ({ type: syntax.typeOf(whole[0] ?? 0), whole }));
}

function readPicture(syntax: NalSyntax, unit: Buffer): Picture | undefined {
  return unlessMalformed(() => syntax.readSequenceParameterSet(bitsOf(syntax, unit)));
}
