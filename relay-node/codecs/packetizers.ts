// From whole frames to RTP payloads, for sources that have no packets of their own.
import { ByteReader, uint } from '../protocols/bytes.ts';
import { packetizeAv1 } from './av1-packetizer.ts';
import type { Codec } from './catalog.ts';
import type { Depacketized } from './depacketizer.ts';
import { H264 } from './h264.ts';
import { H265 } from './h265.ts';
import { FRAGMENT, type NalSyntax } from './nal-syntax.ts';

/** With headers, extensions, RTX and SRTP's tag, a packet still fits the least MTU of IPv6. */
export const PAYLOAD_BYTES = 1_160;

const VP8 = { extended: 0x80, start: 0x10, hasPictureId: 0x80 } as const;
const VP9 = { hasPictureId: 0x80, predicted: 0x40, start: 0x08, end: 0x04, structure: 0x02 } as const;
const LONG_PICTURE_ID = 0x8000;

/** Throws `MalformedError` if the frame cannot be read. A payload may be a view of the frame. */
export type Packetizer = (frame: Depacketized) => Buffer[];

const packetForFrame =
  (): Packetizer =>
  ({ data }) => [data];

const PACKETIZERS: Record<Codec, () => Packetizer> = {
  H264: () => nalPacketizer(H264),
  H265: () => nalPacketizer(H265),
  VP8: () => numbered(packetizeVp8),
  VP9: () => numbered(packetizeVp9),
  AV1: () => (frame) => packetizeAv1(frame, PAYLOAD_BYTES),
  opus: packetForFrame,
  PCMU: packetForFrame,
  PCMA: packetForFrame,
  G722: packetForFrame,
};

export function createPacketizer(codec: Codec): Packetizer {
  return PACKETIZERS[codec]();
}

/** All but the last are full, so that the send kernel can pass them to the system as one. */
function fragments(bytes: Buffer, headerOf: (isFirst: boolean, isLast: boolean) => Buffer): Buffer[] {
  const payloads: Buffer[] = [];
  for (let at = 0; at < bytes.length; ) {
    const end = at + PAYLOAD_BYTES - headerOf(at === 0, false).length;
    payloads.push(Buffer.concat([headerOf(at === 0, end >= bytes.length), bytes.subarray(at, end)]));
    at = end;
  }
  return payloads;
}

/** RFC 6184 §5.8 and RFC 7798 §4.4.3. */
function nalPacketizer(syntax: NalSyntax): Packetizer {
  const packetize = (unit: Buffer): Buffer[] => {
    if (unit.length <= PAYLOAD_BYTES) return unit.length < syntax.headerBytes ? [] : [unit];
    const first = unit.readUInt8(0);
    return fragments(unit.subarray(syntax.headerBytes), (isFirst, isLast) =>
      Buffer.of(
        syntax.restoreHeader(first, syntax.fragmentType),
        ...unit.subarray(1, syntax.headerBytes),
        (isFirst ? FRAGMENT.start : 0) | (isLast ? FRAGMENT.end : 0) | syntax.typeOf(first),
      ),
    );
  };
  return ({ data }) => new ByteReader(data).each((reader) => reader.bytes(reader.uint(4))).flatMap(packetize);
}

/** By the picture id, a receiver tells that a frame follows on from the last. */
function numbered(packetize: (frame: Depacketized, pictureId: Buffer) => Buffer[]): Packetizer {
  let pictures = 0;
  return (frame) => packetize(frame, uint(2, LONG_PICTURE_ID | (pictures++ % LONG_PICTURE_ID)));
}

/** RFC 7741 §4.2. */
function packetizeVp8({ data }: Depacketized, pictureId: Buffer): Buffer[] {
  return fragments(data, (isFirst) =>
    Buffer.of(VP8.extended | (isFirst ? VP8.start : 0), VP8.hasPictureId, ...pictureId),
  );
}

/** RFC 9628 §4.2, as one layer. A keyframe's scalability structure gives its size. */
function packetizeVp9({ data, setup }: Depacketized, pictureId: Buffer): Buffer[] {
  const size = setup && [0x10, ...uint(2, setup.width & 0xffff), ...uint(2, setup.height & 0xffff)];
  return fragments(data, (isFirst, isLast) => {
    const structure = (isFirst && size) || [];
    const place = (isFirst ? VP9.start : 0) | (isLast ? VP9.end : 0) | (structure.length > 0 ? VP9.structure : 0);
    return Buffer.of(VP9.hasPictureId | (setup ? 0 : VP9.predicted) | place, ...pictureId, ...structure);
  });
}
