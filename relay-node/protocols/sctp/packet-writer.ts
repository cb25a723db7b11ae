import { padToWord, roundUpToWord, uint } from '../bytes.ts';
import { wrap } from '../wrapping.ts';
import { crc32c } from './checksum.ts';
import {
  CHUNK,
  type Chunk,
  COMMON_HEADER_BYTES,
  DATA_FLAG,
  DATA_HEADER_BYTES,
  type Data,
  type Init,
  MAX_PACKET_BYTES,
  PARAMETER,
  SSN_RANGE,
  TSN_RANGE,
} from './chunks.ts';

export interface Ports {
  readonly local: number;
  readonly remote: number;
}

/** Fills one packet with chunks. */
export class PacketWriter {
  /** Made with the first chunk, since most writers get none. */
  #bytes: Buffer | undefined;
  #length = COMMON_HEADER_BYTES;

  /** For the payload of one more DATA chunk. It may be below zero. */
  get roomForData(): number {
    return MAX_PACKET_BYTES - this.#length - DATA_HEADER_BYTES;
  }

  /** Returns false if it does not fit. */
  add(chunk: Chunk): boolean {
    if (chunk.type === 'data') return this.#addData(chunk);
    const item = serializeChunk(chunk);
    if (this.#length + item.length > MAX_PACKET_BYTES) return false;
    item.copy(this.#buffer(), this.#length);
    this.#length += roundUpToWord(item.length);
    return true;
  }

  /** Nothing if it has no chunk. */
  finish({ local, remote }: Ports, tag: number): Buffer | undefined {
    const packet = this.#bytes?.subarray(0, this.#length);
    packet?.writeUInt32BE(tag, packet.writeUInt16BE(remote, packet.writeUInt16BE(local)));
    packet?.writeUInt32LE(crc32c(packet), 8);
    return packet;
  }

  #addData({ tsn, streamId, ssn, ppid, isFirst, isLast, isUnordered, payload }: Data): boolean {
    if (payload.length > this.roomForData) return false;
    const bytes = this.#buffer();
    const flags = (isFirst ? DATA_FLAG.first : 0) | (isLast ? DATA_FLAG.last : 0);
    let at = bytes.writeUInt8(CHUNK.data, this.#length);
    at = bytes.writeUInt8(flags | (isUnordered ? DATA_FLAG.unordered : 0), at);
    at = bytes.writeUInt16BE(DATA_HEADER_BYTES + payload.length, at);
    at = bytes.writeUInt32BE(wrap(tsn, TSN_RANGE), at);
    at = bytes.writeUInt16BE(wrap(ssn, SSN_RANGE), bytes.writeUInt16BE(streamId, at));
    at = bytes.writeUInt32BE(ppid, at);
    bytes.set(payload, at);
    this.#length = roundUpToWord(at + payload.length);
    return true;
  }

  #buffer(): Buffer {
    this.#bytes ??= Buffer.allocUnsafe(MAX_PACKET_BYTES).fill(0);
    return this.#bytes;
  }
}

/** A chunk, a parameter or a cause of an error, without its padding. */
export function item(kind: number, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  return Buffer.concat([uint(2, kind), uint(2, length), ...parts]);
}

const serial = (value: number): Buffer => uint(4, wrap(value, TSN_RANGE));
const chunkOf = (type: keyof typeof CHUNK, ...parts: Buffer[]): Buffer => item(CHUNK[type] << 8, ...parts);

function serializeChunk(chunk: Exclude<Chunk, Data>): Buffer {
  switch (chunk.type) {
    case 'init':
    case 'init-ack':
      return chunkOf(chunk.type, ...initFields(chunk));
    case 'sack': {
      const { cumulativeTsn, windowBytes, blocks } = chunk;
      const listed = blocks.flatMap(({ start, end }) => [uint(2, start), uint(2, end)]);
      return chunkOf(
        'sack',
        serial(cumulativeTsn),
        uint(4, windowBytes),
        uint(2, blocks.length),
        uint(2, 0),
        ...listed,
      );
    }
    case 'forward-tsn': {
      const listed = chunk.streams.flatMap(({ streamId, ssn }) => [uint(2, streamId), uint(2, wrap(ssn, SSN_RANGE))]);
      return chunkOf('forward-tsn', serial(chunk.cumulativeTsn), ...listed);
    }
    case 'reset-request': {
      const serials = [chunk.sequence, chunk.responseSequence, chunk.lastTsn].map(serial);
      return chunkOf(
        'reconfig',
        item(PARAMETER.outgoingReset, ...serials, ...chunk.streamIds.map((id) => uint(2, id))),
      );
    }
    case 'reset-response':
      return chunkOf('reconfig', item(PARAMETER.response, serial(chunk.sequence), uint(4, chunk.result)));
    default:
      return chunkOf(chunk.type, chunk.value);
  }
}

function initFields({ tag, windowBytes, inboundStreams, firstTsn, canForward, cookie }: Init): Buffer[] {
  const streams = uint(2, inboundStreams);
  return [
    ...[uint(4, tag), uint(4, windowBytes), streams, streams, serial(firstTsn)],
    ...(cookie ? [padToWord(item(PARAMETER.cookie, cookie))] : []),
    ...(canForward ? [item(PARAMETER.forwardTsn)] : []),
    item(PARAMETER.extensions, Buffer.of(CHUNK.reconfig, ...(canForward ? [CHUNK['forward-tsn']] : []))),
  ];
}
