// MPEG-TS (ITU-T H.222.0): one program, a PES packet for each frame, and the tables before each batch.
import { ascii, joined, type Pieces, uints } from '../../../shared/media/bytes.ts';
import { HAS_ADAPTATION, TS_HEADER_BYTES, TS_PACKET_BYTES } from '../../../shared/media/mpeg-ts.ts';
import type { Sample, TrackDescription } from '../../../shared/media/track.ts';
import { EMPTY } from '../bytes.ts';
import { crc32 } from '../mpeg-ts/crc.ts';
import type { Container, Muxed } from './container.ts';

const PID = { association: 0, map: 0x1000, firstTrack: 0x100 } as const;
const PAYLOAD_BYTES = TS_PACKET_BYTES - TS_HEADER_BYTES;
const CLOCK_RATE = 90_000;
const TIME_RANGE = 2 ** 33;
/** How long a frame is in the decoder's buffer. It also covers a frame that was written behind the other track. */
const DELAY_TICKS = 0.75 * CLOCK_RATE;
const ADAPTATION = { randomAccess: 0x40, clock: 0x10 } as const;

interface Elementary {
  readonly streamType: number;
  readonly descriptors: Pieces;
  /** What goes before a frame of this length. */
  prefix(length: number): Uint8Array;
}

/** Video's prefix is an access unit delimiter. Opus's is a control header with its length. */
const STREAMS: Readonly<Record<string, Elementary>> = {
  H264: { streamType: 0x1b, descriptors: [], prefix: () => Uint8Array.of(0, 0, 0, 1, 0x09, 0xf0) },
  H265: { streamType: 0x24, descriptors: [], prefix: () => Uint8Array.of(0, 0, 0, 1, 0x46, 0x01, 0x50) },
  opus: {
    streamType: 0x06,
    descriptors: [uints(1, 0x05, 4), ascii('Opus'), uints(1, 0x7f, 2, 0x80, 2)],
    prefix: (length) => Uint8Array.of(0x7f, 0xe0, ...new Uint8Array(Math.floor(length / 255)).fill(255), length % 255),
  },
};

export const MPEG_TS: Container = {
  codecs: Object.keys(STREAMS),
  header: () => [],
  createMuxer(tracks) {
    const counters = new Map<number, number>();
    const tables = [
      [PID.association, section(0x00, [uints(2, 1, 0xe000 | PID.map)])],
      [PID.map, section(0x02, [uints(2, 0xe000 | PID.firstTrack, 0xf000), ...tracks.flatMap(mapEntry)])],
    ] as const;
    return (batch) =>
      batch.flatMap((sample, place): Muxed[] => {
        const track = tracks[sample.track];
        if (!track) return [];
        const before = place === 0 ? tables.map(([pid, table]) => packetize(counters, pid, table, EMPTY)) : [];
        const packets = packetize(
          counters,
          PID.firstTrack + sample.track,
          pes(track, sample),
          adaptationFor(track, sample),
        );
        return [{ sample, before, stored: [packets] }];
      });
  },
};

function mapEntry({ codec }: TrackDescription, place: number): Pieces {
  const { streamType = 0, descriptors = [] } = STREAMS[codec] ?? {};
  const info = joined(descriptors);
  return [uints(1, streamType), uints(2, 0xe000 | (PID.firstTrack + place), 0xf000 | info.length), info];
}

/** With its pointer field, and padded to one packet. */
function section(tableId: number, contents: Pieces): Buffer {
  const body = joined([uints(2, 1), uints(1, 0xc1, 0, 0), ...contents]);
  const table = joined([uints(1, tableId), uints(2, 0xb000 | (body.length + 4)), body]);
  const padded = Buffer.alloc(PAYLOAD_BYTES, 0xff);
  padded.set(joined([uints(1, 0), table, uints(4, crc32(table))]));
  return padded;
}

function toClock({ timescale }: TrackDescription, ticks: number): number {
  return Math.round((ticks * CLOCK_RATE) / timescale);
}

function pes(track: TrackDescription, { time, compositionOffset, data }: Sample): Buffer {
  const isVideo = track.kind === 'video';
  const [decodeAt, presentAt] = [
    toClock(track, time) + DELAY_TICKS,
    toClock(track, time + compositionOffset) + DELAY_TICKS,
  ];
  const times =
    decodeAt === presentAt ? timestamp(2, presentAt) : joined([timestamp(3, presentAt), timestamp(1, decodeAt)]);
  const prefix = STREAMS[track.codec]?.prefix(data.length) ?? EMPTY;
  const length = isVideo ? 0 : 3 + times.length + prefix.length + data.length;
  const fields = [
    uints(4, isVideo ? 0x1e0 : 0x1bd),
    uints(2, length),
    uints(1, 0x84, times.length > 5 ? 0xc0 : 0x80, times.length),
  ];
  const packet = Buffer.concat([...fields, times, prefix, data]);
  // Each length becomes a start code.
  for (let at = packet.length - data.length; isVideo && at < packet.length; ) {
    const unitBytes = packet.readUInt32BE(at);
    at = packet.writeUInt32BE(1, at) + unitBytes;
  }
  return packet;
}

/** Thirty-three bits, in three groups that each end in a marker bit. */
function timestamp(kind: number, ticks: number): Uint8Array {
  const group = (shift: number, bits: number): number => 2 * (Math.floor(ticks / 2 ** shift) % 2 ** bits) + 1;
  return joined([uints(1, (kind << 4) | group(30, 3)), uints(2, group(15, 15), group(0, 15))]);
}

/** The first track carries the program's clock. */
function adaptationFor(track: TrackDescription, sample: Sample): Uint8Array {
  if (sample.track > 0) return EMPTY;
  const flags = ADAPTATION.clock | (sample.keyframe ? ADAPTATION.randomAccess : 0);
  return joined([uints(1, flags), uints(6, (toClock(track, sample.time) % TIME_RANGE) * 2 ** 15 + 0x7e00)]);
}

/** The first packet has `firstAdaptation`, and the last is stuffed to its length. */
function packetize(counters: Map<number, number>, pid: number, payload: Buffer, firstAdaptation: Uint8Array): Buffer {
  const reserved = firstAdaptation.length > 0 ? 1 + firstAdaptation.length : 0;
  const packets = Buffer.allocUnsafe(TS_PACKET_BYTES * Math.ceil((payload.length + reserved) / PAYLOAD_BYTES));
  let counter = counters.get(pid) ?? 0;
  for (let at = 0, sent = 0; at < packets.length; at += TS_PACKET_BYTES) {
    const length = Math.min(payload.length - sent, PAYLOAD_BYTES - (at === 0 ? reserved : 0));
    const spare = PAYLOAD_BYTES - length;
    packets[at] = 0x47;
    packets.writeUInt16BE((at === 0 ? 0x4000 : 0) | pid, at + 1);
    packets[at + 3] = (spare > 0 ? HAS_ADAPTATION : 0) | 0x10 | (counter++ & 0x0f);
    if (spare > 0) {
      const field = packets.subarray(at + TS_HEADER_BYTES, at + TS_HEADER_BYTES + spare).fill(0xff);
      field[0] = spare - 1;
      if (spare > 1) field.set(at === 0 && reserved > 0 ? firstAdaptation : [0], 1);
    }
    sent += payload.copy(packets, at + TS_PACKET_BYTES - length, sent, sent + length);
  }
  counters.set(pid, counter & 0x0f);
  return packets;
}
