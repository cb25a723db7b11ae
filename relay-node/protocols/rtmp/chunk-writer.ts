import { TIMESTAMP_RANGE, wrap } from '../wrapping.ts';
import { EXTENDED_TIMESTAMP, EXTENDED_TIMESTAMP_BYTES, FORMAT, MESSAGE_HEADER_BYTES } from './chunk-format.ts';
import { MESSAGE, type Message } from './messages.ts';

/** The same for every peer, so that chunks can be shared. Most frames fit in one; some peers take no more than 65,536. */
export const CHUNK_BYTES = 60_000;
/** All below 64, so that a basic header is one byte. RTMP §5.4 fixes the first. */
const CHUNK_STREAM = { control: 2, command: 3, audio: 4, data: 5, video: 6, shared: 7 } as const;

type Format = (typeof FORMAT)[keyof typeof FORMAT];

interface LastHeader {
  readonly type: number;
  readonly streamId: number;
  readonly length: number;
  readonly timestampMs: number;
  /** Unknown after a full header, where peers disagree on it. */
  readonly deltaMs: number | undefined;
}

/** Chunks the messages of one connection, each with the shortest header that will do. */
export class ChunkWriter {
  readonly #lastHeaders = new Map<number, LastHeader>();

  write(message: Message): Buffer {
    const { type, streamId, timestampMs, payload } = message;
    const id = chunkStreamOf(type);
    const last = this.#lastHeaders.get(id);
    const deltaMs = timestampMs - (last?.timestampMs ?? 0);
    const format = last ? formatAfter(last, message, deltaMs) : FORMAT.full;
    const isFull = format === FORMAT.full;
    this.#lastHeaders.set(id, {
      type,
      streamId,
      length: payload.length,
      timestampMs,
      deltaMs: isFull ? undefined : deltaMs,
    });
    return chunk(id, format, isFull ? wrap(timestampMs, TIMESTAMP_RANGE) : deltaMs, message);
  }
}

/** Chunks that depend on nothing sent before, and that nothing sent after depends on: any connection can take them. */
export function chunkStandalone(message: Message): Buffer {
  return chunk(CHUNK_STREAM.shared, FORMAT.full, wrap(message.timestampMs, TIMESTAMP_RANGE), message);
}

function chunkStreamOf(type: number): number {
  if (type <= MESSAGE.setPeerBandwidth) return CHUNK_STREAM.control;
  if (type === MESSAGE.audio) return CHUNK_STREAM.audio;
  if (type === MESSAGE.video) return CHUNK_STREAM.video;
  return type === MESSAGE.command ? CHUNK_STREAM.command : CHUNK_STREAM.data;
}

function formatAfter(last: LastHeader, { type, streamId, payload }: Message, deltaMs: number): Format {
  if (streamId !== last.streamId || deltaMs < 0 || deltaMs >= EXTENDED_TIMESTAMP) return FORMAT.full;
  if (type !== last.type || payload.length !== last.length) return FORMAT.sameStream;
  return deltaMs === last.deltaMs ? FORMAT.sameDelta : FORMAT.sameLength;
}

function chunk(id: number, format: Format, timeMs: number, { type, streamId, payload }: Message): Buffer {
  const extended = timeMs >= EXTENDED_TIMESTAMP;
  const count = Math.max(1, Math.ceil(payload.length / CHUNK_BYTES));
  const headerBytes = MESSAGE_HEADER_BYTES[format] + count * (extended ? 1 + EXTENDED_TIMESTAMP_BYTES : 1);
  const bytes = Buffer.allocUnsafe(headerBytes + payload.length);
  let at = bytes.writeUInt8((format << 6) | id);
  if (format <= FORMAT.sameLength) at = bytes.writeUIntBE(Math.min(timeMs, EXTENDED_TIMESTAMP), at, 3);
  if (format <= FORMAT.sameStream) at = bytes.writeUInt8(type, bytes.writeUIntBE(payload.length, at, 3));
  if (format === FORMAT.full) at = bytes.writeUInt32LE(streamId, at);
  for (let place = 0; place < count; place++) {
    if (place > 0) at = bytes.writeUInt8((FORMAT.sameDelta << 6) | id, at);
    if (extended) at = bytes.writeUInt32BE(timeMs, at);
    at += payload.copy(bytes, at, place * CHUNK_BYTES, (place + 1) * CHUNK_BYTES);
  }
  return bytes;
}
