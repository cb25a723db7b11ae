// What H.264 (RFC 6184) and H.265 (RFC 7798) share: NAL units sent whole, aggregated or in fragments, and parameter
// sets that a decoder needs before any keyframe.
import { MalformedError } from '../protocols/malformed.ts';
import { BitReader } from './bit-reader.ts';
import type { MediaFormat } from './catalog.ts';
import type { VideoSetup } from './depacketizer.ts';
import type { Picture } from './inspection.ts';

/** For each type. Encoders use one or two, of a few dozen bytes. Any beyond these limits is forwarded but not kept. */
export const MAX_PARAMETER_SETS = 4;
export const MAX_PARAMETER_SET_BYTES = 512;

/** The flags in a fragment's own header. */
export const FRAGMENT = { start: 0x80, end: 0x40 } as const;

export interface NalSyntax {
  readonly headerBytes: 1 | 2;
  readonly aggregationType: number;
  readonly fragmentType: number;
  readonly delimiterType: number;
  readonly sequenceParameterSetType: number;
  /** In the order that a decoder needs them. */
  readonly parameterSetTypes: readonly number[];
  /** The format parameters that carry them out of band. */
  readonly outOfBandParameters: readonly string[];
  typeOf(header: number): number;
  typeOfFragment(fragmentHeader: number): number;
  /** The first byte of the header of a unit that was sent in fragments. */
  restoreHeader(header: number, type: number): number;
  isSlice(type: number): boolean;
  isKeyframe(type: number): boolean;
  /** From the first byte of a unit, for a codec that says there whether other pictures may depend on it. */
  isDisposable?(header: number): boolean;
  /** For a codec that has it in the header of every payload. */
  temporalIdOf?(payload: Buffer): number;
  /** For a codec whose streams may have no keyframes: the type of unit that may say that a decoder can start here. */
  readonly recovery?: { readonly type: number; isAnnouncedIn(payload: Buffer): boolean };
  readSequenceParameterSet(bits: BitReader): Picture;
  /** `sets` has a list for each of `parameterSetTypes`, and `bits` are those of the first sequence parameter set. */
  setUp(bits: BitReader, sets: readonly (readonly Buffer[])[]): VideoSetup;
}

export function outOfBandUnits(syntax: NalSyntax, { parameters }: MediaFormat): Buffer[] {
  return syntax.outOfBandParameters
    .flatMap((name) => parameters.get(name)?.split(',') ?? [])
    .map((encoded) => Buffer.from(encoded, 'base64'))
    .filter(({ length }) => length > syntax.headerBytes);
}

/** What follows a unit's header. */
export function payloadOf(syntax: NalSyntax, unit: Buffer): Buffer {
  // An encoder puts a 3 after two zeros, so that the unit cannot imitate a start code.
  const escaped = unit.subarray(syntax.headerBytes);
  const raw = escaped.filter((byte, at) => !(byte === 3 && escaped[at - 1] === 0 && escaped[at - 2] === 0));
  return Buffer.from(raw);
}

export function bitsOf(syntax: NalSyntax, unit: Buffer): BitReader {
  return new BitReader(payloadOf(syntax, unit));
}

/** Reads the optional cropping window, whose offsets count chroma samples, and applies it. */
export function crop(bits: BitReader, picture: Picture, chromaFormat: number, rowsPerUnit = 1): Picture {
  if (!bits.flag()) return picture;
  const width = picture.width - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1);
  const height = picture.height - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 ? 2 : 1) * rowsPerUnit;
  if (width <= 0 || height <= 0) throw new MalformedError('the cropping window is larger than the picture');
  return { ...picture, width, height };
}
