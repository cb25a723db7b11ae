import { ByteReader } from '../protocols/bytes.ts';
import { MalformedError } from '../protocols/malformed.ts';
import type { CounterOffsets } from '../protocols/rtp/track-packet.ts';
import { BitReader } from './bit-reader.ts';
import type { Depacketized } from './depacketizer.ts';
import type { Inspection, Picture } from './inspection.ts';
import { skipPictureId } from './picture-numbering.ts';
import { setUpVpx, type VpxColour } from './vpx-setup.ts';

const FLAG = {
  pictureId: 0x80,
  predicted: 0x40,
  layers: 0x20,
  flexible: 0x10,
  start: 8,
  end: 4,
  structure: 2,
} as const;
const SRGB = 7;
const MAX_SUPERFRAME_FRAMES = 8;

interface Descriptor {
  readonly flags: number;
  readonly spatialLayer: number;
  readonly temporalLayer: number;
  readonly counters: CounterOffsets;
}

export function inspectVp9(payload: Buffer): Inspection {
  const reader = new ByteReader(payload);
  const { flags, spatialLayer, temporalLayer, counters } = readDescriptor(reader);
  if (flags & FLAG.predicted || !(flags & FLAG.start) || spatialLayer > 0)
    return { startsKeyframe: false, counters, temporalLayer };
  const picture = readLargestLayer(reader, flags) ?? readKeyframeHeader(new BitReader(reader.rest()))?.picture;
  return { startsKeyframe: true, counters, picture };
}

/** A picture with spatial layers has a frame for each. */
export function depacketizeVp9(payloads: readonly Buffer[]): Depacketized | undefined {
  const frames: Buffer[][] = [];
  let largestLayer: Picture | undefined;
  let isOpen = false;
  for (const payload of payloads) {
    const reader = new ByteReader(payload);
    const { flags } = readDescriptor(reader);
    if (flags & FLAG.flexible && flags & FLAG.predicted) while (reader.uint(1) & 0x01);
    largestLayer = readLargestLayer(reader, flags) ?? largestLayer;
    if (isOpen === ((flags & FLAG.start) !== 0)) throw new MalformedError('part of a frame is missing');
    if (!isOpen) frames.push([]);
    frames.at(-1)?.push(reader.rest());
    isOpen = !(flags & FLAG.end);
  }
  if (isOpen) throw new MalformedError("a frame's end is missing");
  const data = Buffer.concat([...frames.flat(), superframeIndex(frames)]);
  const header = readKeyframeHeader(new BitReader(data));
  return { data, setup: header && setUpVpx(largestLayer ?? header.picture, header.colour) };
}

/** RFC 9628 §4.2, up to the references. */
function readDescriptor(reader: ByteReader): Descriptor {
  const flags = reader.uint(1);
  const pictureId = flags & FLAG.pictureId ? skipPictureId(reader) : undefined;
  const layers = flags & FLAG.layers ? reader.uint(1) : 0;
  const baseLayerIndex = flags & FLAG.layers && !(flags & FLAG.flexible) ? reader.offset : undefined;
  if (baseLayerIndex !== undefined) reader.uint(1);
  return {
    flags,
    spatialLayer: (layers >> 1) & 0x07,
    temporalLayer: layers >> 5,
    counters: { pictureId, baseLayerIndex },
  };
}

/** From the scalability structure (RFC 9628 §4.2.1), if there is one. */
function readLargestLayer(reader: ByteReader, flags: number): Picture | undefined {
  if (!(flags & FLAG.structure)) return undefined;
  const first = reader.uint(1);
  const layers = first & 0x10 ? (first >> 5) + 1 : 0;
  const sizes = Array.from({ length: layers }, () => ({ width: reader.uint(2), height: reader.uint(2) }));
  for (let pictures = first & 0x08 ? reader.uint(1) : 0; pictures > 0; pictures--) {
    reader.bytes((reader.uint(1) >> 2) & 0x03);
  }
  return sizes.at(-1);
}

/** VP9 specification, annex B. */
function superframeIndex(frames: readonly Buffer[][]): Buffer {
  if (frames.length > MAX_SUPERFRAME_FRAMES) throw new MalformedError('a picture has too many layers');
  const index = Buffer.alloc(frames.length > 1 ? 2 + 4 * frames.length : 0, 0xd8 | (frames.length - 1));
  for (const [place, pieces] of index.length > 0 ? frames.entries() : []) {
    index.writeUInt32LE(
      pieces.reduce((sum, { length }) => sum + length, 0),
      1 + 4 * place,
    );
  }
  return index;
}

/** The uncompressed header (VP9 specification §6.2). Nothing unless it is a keyframe's. */
export function readKeyframeHeader(bits: BitReader): { picture: Picture; colour: VpxColour } | undefined {
  bits.skip(2); // frame_marker
  const profile = bits.bits(1) + 2 * bits.bits(1);
  if (profile === 3) bits.skip(1);
  if (bits.flag() || bits.flag()) return undefined; // show_existing_frame, or not a keyframe
  bits.skip(2 + 24); // show_frame, error_resilient_mode, the sync code
  const bitDepth = profile >= 2 ? 10 + 2 * bits.bits(1) : 8;
  const isRgb = bits.bits(3) === SRGB;
  const fullRange = isRgb || bits.flag();
  const choosesSubsampling = profile % 2 === 1;
  const subsampling = !choosesSubsampling ? 1 : isRgb ? 3 : 3 - bits.bits(1) - bits.bits(1);
  if (choosesSubsampling) bits.skip(1);
  const picture = { width: bits.bits(16) + 1, height: bits.bits(16) + 1 };
  return { picture, colour: { profile, bitDepth, subsampling, fullRange } };
}
