// AAC in RTP: MPEG4-GENERIC (RFC 3640) in both directions, and MP4A-LATM (RFC 6416) for reading.
import { ByteReader, uint } from '../protocols/bytes.ts';
import { MalformedError, unlessMalformed } from '../protocols/malformed.ts';
import type { RtpPacket } from '../protocols/rtp/packet.ts';
import { BitReader } from './bit-reader.ts';

/** The fields of an AU header in the AAC-hbr mode (RFC 3640 §3.3.6). */
const SIZE_BITS = 13;
const INDEX_BITS = 3;
const AU_HEADER_BYTES = 2;
const HEADERS_LENGTH_BYTES = 2;
export const MAX_AAC_UNIT_BYTES = 2 ** SIZE_BITS - 1;
/** More than the smallest silent frames need to fill a packet. */
const MAX_AAC_UNITS_PER_PACKET = 256;
const MAX_CONFIG_BYTES = 64;
const MAX_FIELD_BITS = 16;
const MAX_FRAGMENTS = 64;
/** Parameters that add fields which no AAC mode has. */
const OTHER_FIELDS = [
  'ctsdeltalength',
  'dtsdeltalength',
  'randomaccessindication',
  'streamstateindication',
  'auxiliarydatasizelength',
];
const ADTS_HEADER_BYTES = 7;
const ADTS_CRC_BYTES = 2;

type Parameters = ReadonlyMap<string, string>;
type Packet = Pick<RtpPacket, 'marker' | 'timestamp' | 'payload'>;

export interface AacDepacketizer {
  /** The AudioSpecificConfig. */
  readonly config: Buffer;
  /**
   * Takes packets in order, and returns the access units that one completes. The first has the packet's timestamp, and
   * the rest follow it without a gap. Throws `MalformedError` for a packet that cannot be read, and carries on.
   */
  push(packet: Packet): Buffer[];
}

export interface AacPayload {
  readonly payload: Buffer;
  readonly marker: boolean;
  /** The position of the unit whose timestamp the packet takes. */
  readonly firstUnit: number;
}

/** Nothing if the format is not AAC in a form that can be read. Parameter names are in lower case. */
export function aacDepacketizer(encodingName: string, parameters: Parameters): AacDepacketizer | undefined {
  const hex = parameters.get('config') ?? '';
  if (!/^([\da-f]{2}){2,}$/i.test(hex) || hex.length > 2 * MAX_CONFIG_BYTES) return undefined;
  const config = Buffer.from(hex, 'hex');
  if (/^MPEG4-GENERIC$/i.test(encodingName)) return genericDepacketizer(config, parameters);
  // A sender that gives a config often leaves out cpresent=0, though the default is 1.
  const isLatm = /^MP4A-LATM$/i.test(encodingName) && parameters.get('cpresent') !== '1';
  return isLatm ? unlessMalformed(() => latmDepacketizer(config)) : undefined;
}

/** The `a=fmtp` of MPEG4-GENERIC that goes with `packetizeAac`. */
export function aacParameters(config: Buffer): Map<string, string> {
  return new Map([
    ['streamtype', '5'],
    ['profile-level-id', '1'],
    ['mode', 'AAC-hbr'],
    ['sizelength', `${SIZE_BITS}`],
    ['indexlength', `${INDEX_BITS}`],
    ['indexdeltalength', `${INDEX_BITS}`],
    ['config', config.toString('hex')],
  ]);
}

/** Consecutive units share a packet while they fit. Throws `MalformedError` for one that is too large to be AAC. */
export function packetizeAac(units: readonly Buffer[], maxPayloadBytes: number): AacPayload[] {
  if (units.some(({ length }) => length > MAX_AAC_UNIT_BYTES)) throw new MalformedError('an AAC unit is too large');
  const room = maxPayloadBytes - HEADERS_LENGTH_BYTES;
  if (room <= AU_HEADER_BYTES) throw new RangeError('a payload must have room for more than its headers');
  const payloads: AacPayload[] = [];
  for (let firstUnit = 0; firstUnit < units.length; ) {
    const group: Buffer[] = [];
    let used = 0;
    for (const unit of units.slice(firstUnit, firstUnit + MAX_AAC_UNITS_PER_PACKET)) {
      used += AU_HEADER_BYTES + unit.length;
      if (used > room && group.length > 0) break;
      group.push(unit);
    }
    // Only a unit on its own can overflow. Each of its fragments states the size of the whole (§3.2.3.1).
    const sizes = group.map(({ length }) => uint(AU_HEADER_BYTES, length << INDEX_BITS));
    const headers = Buffer.concat([uint(HEADERS_LENGTH_BYTES, 8 * AU_HEADER_BYTES * group.length), ...sizes]);
    const data = Buffer.concat(group);
    const step = maxPayloadBytes - headers.length;
    for (let start = 0; start < data.length; start += step) {
      const payload = Buffer.concat([headers, data.subarray(start, start + step)]);
      payloads.push({ payload, marker: start + step >= data.length, firstUnit });
    }
    firstUnit += group.length;
  }
  return payloads;
}

/** The parts of one unit, which share a timestamp. */
class Fragments {
  #parts: Buffer[] = [];
  #timestamp = 0;

  /** Returns how many bytes are held. What remains of an earlier unit is dropped. */
  add(timestamp: number, part: Buffer): number {
    if (timestamp !== this.#timestamp) this.#parts = [];
    this.#timestamp = timestamp;
    this.#parts.push(part);
    if (this.#parts.length <= MAX_FRAGMENTS) return this.#parts.reduce((sum, { length }) => sum + length, 0);
    this.#parts = [];
    throw new MalformedError('an AAC unit has too many fragments');
  }

  take(): Buffer {
    return Buffer.concat(this.#parts.splice(0));
  }
}

function genericDepacketizer(config: Buffer, parameters: Parameters): AacDepacketizer | undefined {
  const sizeBits = Number(parameters.get('sizelength'));
  const indexBits = Number(parameters.get('indexlength') ?? 0);
  const deltaBits = Number(parameters.get('indexdeltalength') ?? indexBits);
  const readable =
    /^AAC-[hl]br$/i.test(parameters.get('mode') ?? 'AAC-hbr') &&
    sizeBits > 0 &&
    [sizeBits, indexBits, deltaBits].every((bits) => Number.isInteger(bits) && bits >= 0 && bits <= MAX_FIELD_BITS) &&
    OTHER_FIELDS.every((name) => !Number(parameters.get(name)));
  if (!readable) return undefined;

  const readSizes = (reader: ByteReader): number[] => {
    const headerBits = reader.uint(HEADERS_LENGTH_BYTES);
    const count = 1 + (headerBits - sizeBits - indexBits) / (sizeBits + deltaBits);
    if (!Number.isInteger(count) || count < 1 || count > MAX_AAC_UNITS_PER_PACKET) {
      throw new MalformedError('the AU headers have a wrong length');
    }
    const headers = new BitReader(reader.bytes(Math.ceil(headerBits / 8)));
    return Array.from({ length: count }, (_, position) => {
      const size = headers.bits(sizeBits);
      if (size > MAX_AAC_UNIT_BYTES) throw new MalformedError('an AAC unit is too large');
      if (position === 0) headers.skip(indexBits);
      else if (headers.bits(deltaBits) !== 0) throw new MalformedError('interleaved AAC units cannot be read');
      return size;
    });
  };

  const fragments = new Fragments();
  return {
    config,
    push({ timestamp, payload }) {
      const reader = new ByteReader(payload);
      const sizes = readSizes(reader);
      const [size = 0] = sizes;
      if (sizes.length > 1 || size <= reader.remaining) {
        return sizes.filter((length) => length > 0).map((length) => withoutAdts(reader.bytes(length)));
      }
      // Sizes tell where a unit ends, as not every camera sets the marker.
      if (fragments.add(timestamp, reader.rest()) < size) return [];
      const unit = fragments.take();
      if (unit.length > size) throw new MalformedError('the fragments of an AAC unit exceed its size');
      return [withoutAdts(unit)];
    },
  };
}

/** Some cameras leave the header on. No raw unit begins like one: those bits would mean its end. */
function withoutAdts(unit: Buffer): Buffer {
  if (unit.length <= ADTS_HEADER_BYTES + ADTS_CRC_BYTES || (unit.readUInt16BE(0) & 0xfff6) !== 0xfff0) return unit;
  return unit.subarray(ADTS_HEADER_BYTES + (unit.readUInt8(1) & 1 ? 0 : ADTS_CRC_BYTES));
}

function latmDepacketizer(streamMuxConfig: Buffer): AacDepacketizer {
  const fragments = new Fragments();
  return {
    config: configInLatm(streamMuxConfig),
    push({ marker, timestamp, payload }) {
      fragments.add(timestamp, payload);
      if (!marker) return [];
      const reader = new ByteReader(fragments.take());
      const units: Buffer[] = [];
      while (reader.remaining > 0) {
        let size = 0;
        for (let byte = 0xff; byte === 0xff; size += byte) byte = reader.uint(1);
        if (size > MAX_AAC_UNIT_BYTES) throw new MalformedError('an AAC unit is too large');
        if (units.push(reader.bytes(size)) > MAX_AAC_UNITS_PER_PACKET)
          throw new MalformedError('a packet has too many units');
      }
      return units.filter(({ length }) => length > 0);
    },
  };
}

/**
 * A StreamMuxConfig of version 0 with one stream (ISO 14496-3 §1.7.3) does not state the length of the config in it.
 * What follows is known, though, unless the sender cut it off: frameLengthType 0, the largest latmBufferFullness, zeros.
 */
function configInLatm(streamMuxConfig: Buffer): Buffer {
  const bits = [...streamMuxConfig].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  const [, config] = /^01\d{6}0{7}(\d{16,}?)(0001{8}0*|0?)$/.exec(bits) ?? [];
  if (!config) throw new MalformedError('the StreamMuxConfig is not that of one stream');
  return Buffer.from((config.match(/\d{1,8}/g) ?? []).map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)));
}
