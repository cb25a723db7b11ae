import { ByteReader } from '../protocols/bytes.ts';
import { MalformedError } from '../protocols/malformed.ts';
import type { CounterOffsets } from '../protocols/rtp/track-packet.ts';
import type { Depacketized } from './depacketizer.ts';
import type { Inspection } from './inspection.ts';
import { skipPictureId } from './picture-numbering.ts';
import { PLAIN_COLOUR, setUpVpx } from './vpx-setup.ts';

/** Reads the payload descriptor and, in a keyframe, the frame header (RFC 6386 §9.1). */
export function inspectVp8(payload: Buffer): Inspection {
  const reader = new ByteReader(payload);
  const { startsFrame, counters, temporalLayer } = readDescriptor(reader);
  if (!startsFrame || reader.uint(1) & 0x01) return { startsKeyframe: false, counters, temporalLayer };
  const header = reader.bytes(9);
  const picture = { width: header.readUInt16LE(5) & 0x3fff, height: header.readUInt16LE(7) & 0x3fff };
  return { startsKeyframe: true, counters, picture };
}

export function depacketizeVp8(payloads: readonly Buffer[]): Depacketized | undefined {
  const pieces = payloads.map((payload, place) => {
    const reader = new ByteReader(payload);
    if (readDescriptor(reader).startsFrame !== (place === 0)) throw new MalformedError("a frame's start is missing");
    return reader.rest();
  });
  const picture = payloads[0] && inspectVp8(payloads[0]).picture;
  return { data: Buffer.concat(pieces), setup: picture && setUpVpx(picture, PLAIN_COLOUR) };
}

/** RFC 7741 §4.2. */
function readDescriptor(reader: ByteReader): { startsFrame: boolean; counters: CounterOffsets; temporalLayer: number } {
  const first = reader.uint(1);
  const present = first & 0x80 ? reader.uint(1) : 0;
  const counters: CounterOffsets = {
    pictureId: present & 0x80 ? skipPictureId(reader) : undefined,
    baseLayerIndex: present & 0x40 ? reader.offset : undefined,
  };
  if (present & 0x40) reader.uint(1);
  const layers = present & 0x30 ? reader.uint(1) : 0;
  return { startsFrame: (first & 0x17) === 0x10, counters, temporalLayer: present & 0x20 ? layers >> 6 : 0 };
}
