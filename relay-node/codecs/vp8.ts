import { ByteReader } from '../protocols/bytes.ts';
import type { CounterOffsets, Inspection } from './inspection.ts';
import { skipPictureId } from './picture-numbering.ts';

/** Reads the payload descriptor (RFC 7741 §4.2) and, in a keyframe, the frame header (RFC 6386 §9.1). */
export function inspectVp8(payload: Buffer): Inspection {
  const reader = new ByteReader(payload);
  const first = reader.uint(1);
  const present = first & 0x80 ? reader.uint(1) : 0;
  const counters: CounterOffsets = {
    pictureId: present & 0x80 ? skipPictureId(reader) : undefined,
    baseLayerIndex: present & 0x40 ? reader.offset : undefined,
  };
  if (present & 0x40) reader.uint(1);
  if (present & 0x30) reader.uint(1);

  const startsFrame = (first & 0x17) === 0x10;
  if (!startsFrame || reader.uint(1) & 0x01) return { startsKeyframe: false, counters };
  const header = reader.bytes(9);
  const picture = { width: header.readUInt16LE(5) & 0x3fff, height: header.readUInt16LE(7) & 0x3fff };
  return { startsKeyframe: true, counters, picture };
}
