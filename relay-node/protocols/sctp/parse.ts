import { ByteReader, roundUpToWord } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { crc32c } from './checksum.ts';
import { CHUNK, type Chunk, DATA_FLAG, type Init, type Opaque, type OtherRequest, PARAMETER } from './chunks.ts';

const OPAQUE = new Map<number, Opaque['type']>(
  (['heartbeat', 'heartbeat-ack', 'abort', 'shutdown', 'shutdown-ack', 'cookie-echo', 'cookie-ack'] as const).map(
    (type) => [CHUNK[type], type],
  ),
);
/** A chunk that is not known and lacks this bit ends its packet (RFC 9260 §3.2). */
const SKIPPABLE = 0x80;

export type ReceivedChunk = Chunk | OtherRequest;

/** Clears the checksum in `packet`, whose memory the result shares. Throws `MalformedError`. */
export function parsePacket(packet: Buffer): { tag: number; chunks: ReceivedChunk[] } {
  const reader = new ByteReader(packet);
  // The ports say nothing, since a DTLS connection has one association.
  reader.bytes(4);
  const [tag, field] = [reader.uint(4), reader.bytes(4)];
  const checksum = field.readUInt32LE();
  field.fill(0);
  if (crc32c(packet) !== checksum) throw new MalformedError('an SCTP packet has the wrong checksum');
  const chunks: ReceivedChunk[] = [];
  for (const { kind, value } of reader.each(readItem)) {
    const read = readChunk(kind >> 8, kind & 0xff, new ByteReader(value));
    if (!read && !((kind >> 8) & SKIPPABLE)) break;
    chunks.push(...(read ?? []));
  }
  return { tag, chunks };
}

/** A chunk or a parameter. The last of a chunk's parameters has no padding. */
function readItem(reader: ByteReader): { kind: number; value: Buffer } {
  const kind = reader.uint(2);
  const value = reader.bytes(reader.uint(2) - 4);
  reader.bytes(Math.min(roundUpToWord(value.length) - value.length, reader.remaining));
  return { kind, value };
}

function readChunk(type: number, flags: number, reader: ByteReader): ReceivedChunk[] | undefined {
  switch (type) {
    case CHUNK.data:
      return [readData(flags, reader)];
    case CHUNK.init:
      return [readInit('init', reader)];
    case CHUNK['init-ack']:
      return [readInit('init-ack', reader)];
    case CHUNK.sack: {
      const [cumulativeTsn, windowBytes, count] = [reader.uint(4), reader.uint(4), reader.uint(2)];
      // The count of duplicates, which are of no use to a sender.
      reader.bytes(2);
      const blocks = new ByteReader(reader.bytes(4 * count)).each((at) => ({ start: at.uint(2), end: at.uint(2) }));
      return [{ type: 'sack', cumulativeTsn, windowBytes, blocks }];
    }
    case CHUNK['forward-tsn']: {
      const cumulativeTsn = reader.uint(4);
      const streams = reader.each((at) => ({ streamId: at.uint(2), ssn: at.uint(2) }));
      return [{ type: 'forward-tsn', cumulativeTsn, streams }];
    }
    case CHUNK.reconfig:
      return reader.each(readItem).map(({ kind, value }) => readReconfig(kind, new ByteReader(value)));
    case CHUNK.error:
      return [];
    default: {
      const name = OPAQUE.get(type);
      return name && [{ type: name, value: reader.rest() }];
    }
  }
}

function readData(flags: number, reader: ByteReader): Chunk {
  const [tsn, streamId, ssn, ppid] = [reader.uint(4), reader.uint(2), reader.uint(2), reader.uint(4)];
  if (reader.remaining === 0) throw new MalformedError('a DATA chunk has no data');
  return {
    type: 'data',
    tsn,
    streamId,
    ssn,
    ppid,
    isFirst: (flags & DATA_FLAG.first) !== 0,
    isLast: (flags & DATA_FLAG.last) !== 0,
    isUnordered: (flags & DATA_FLAG.unordered) !== 0,
    payload: reader.rest(),
  };
}

function readInit(type: Init['type'], reader: ByteReader): Init {
  const [tag, windowBytes] = [reader.uint(4), reader.uint(4)];
  const [outboundStreams, inboundStreams, firstTsn] = [reader.uint(2), reader.uint(2), reader.uint(4)];
  if (!tag || !outboundStreams || !inboundStreams) throw new MalformedError('an INIT has no tag, or no streams');
  const parameters = new Map(reader.each(readItem).map(({ kind, value }) => [kind, value]));
  const canForward =
    parameters.has(PARAMETER.forwardTsn) || !!parameters.get(PARAMETER.extensions)?.includes(CHUNK['forward-tsn']);
  return { type, tag, windowBytes, inboundStreams, firstTsn, canForward, cookie: parameters.get(PARAMETER.cookie) };
}

function readReconfig(kind: number, reader: ByteReader): ReceivedChunk {
  const sequence = reader.uint(4);
  if (kind === PARAMETER.response) return { type: 'reset-response', sequence, result: reader.uint(4) };
  if (kind !== PARAMETER.outgoingReset) return { type: 'other-request', sequence };
  const [responseSequence, lastTsn] = [reader.uint(4), reader.uint(4)];
  return { type: 'reset-request', sequence, responseSequence, lastTsn, streamIds: reader.each((at) => at.uint(2)) };
}
