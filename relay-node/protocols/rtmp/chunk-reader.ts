import { ByteReader, EMPTY, ownCopy, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { TIMESTAMP_RANGE, wrap } from '../wrapping.ts';
import { EXTENDED_TIMESTAMP, EXTENDED_TIMESTAMP_BYTES, FORMAT, MESSAGE_HEADER_BYTES } from './chunk-format.ts';
import { MESSAGE, type Message } from './messages.ts';

/** Peers use about five. */
export const MAX_CHUNK_STREAMS = 64;
/** For a connection that brings no media. */
export const MAX_COMMAND_BYTES_IN_FLIGHT = 128 * 1024;
const DEFAULT_CHUNK_BYTES = 128;
const FIRST_LONG_ID = 64;

/** What the last header on a chunk stream said, and the message under way there. */
interface ChunkStream {
  type: number;
  streamId: number;
  length: number;
  timestampMs: number;
  /** After a full header, the timestamp itself (§5.3.1.2.4). */
  deltaMs: number;
  extended: boolean;
  /** It grows with what arrives, and not with what is announced. */
  buffer: Buffer;
  filled: number;
}

/** Turns a chunk stream (RTMP §5.3), split anywhere, into messages. It obeys Set Chunk Size and Abort itself. */
export class ChunkReader {
  /** The most that the lengths of unfinished messages may add up to, and so also the longest message. */
  maxBytesInFlight: number = MAX_COMMAND_BYTES_IN_FLIGHT;
  readonly #streams = new Map<number, ChunkStream>();
  #bytesInFlight = 0;
  #chunkBytes = DEFAULT_CHUNK_BYTES;
  #omitsRepeatedTimestamps = false;
  #partialHeader: Buffer = EMPTY;
  /** The stream of the chunk whose header has been read, and how much of that chunk is still to come. */
  #current: ChunkStream | undefined;
  #chunkLeft = 0;

  /** A payload may share memory with `received`. After a `MalformedError` the reader is of no more use. */
  *read(received: Buffer): Generator<Message, void> {
    const bytes = this.#partialHeader.length > 0 ? Buffer.concat([this.#partialHeader, received]) : received;
    this.#partialHeader = EMPTY;
    for (let at = 0; at < bytes.length; ) {
      if (!this.#current) at = this.#readHeader(bytes, at);
      const stream = this.#current;
      if (!stream) {
        this.#partialHeader = ownCopy(bytes.subarray(at));
        return;
      }
      const piece = bytes.subarray(at, at + this.#chunkLeft);
      append(stream, piece);
      at += piece.length;
      this.#chunkLeft -= piece.length;
      if (this.#chunkLeft > 0) return;
      this.#current = undefined;
      if (stream.filled < stream.length) continue;
      const { type, streamId, timestampMs, buffer: payload } = stream;
      this.#release(stream);
      if (type === MESSAGE.setChunkSize) this.#setChunkSize(new ByteReader(payload).uint(4));
      else if (type === MESSAGE.abort) this.#abandon(this.#streams.get(new ByteReader(payload).uint(4)));
      else yield { type, streamId, timestampMs, payload };
    }
  }

  /** Returns where the chunk's data starts. If the header is not all there, changes nothing and returns `start`. */
  #readHeader(bytes: Buffer, start: number): number {
    const first = bytes.readUInt8(start);
    const format = (first >> 6) as 0 | 1 | 2 | 3;
    const shortId = first & 0x3f;
    const idBytes = shortId < 2 ? shortId + 1 : 0;
    const at = start + 1 + idBytes;
    let end = at + MESSAGE_HEADER_BYTES[format];
    if (end > bytes.length) return start;
    const stream = this.#streamOf(idBytes > 0 ? FIRST_LONG_ID + bytes.readUIntLE(start + 1, idBytes) : shortId, format);

    if (format === FORMAT.sameDelta) {
      const repeated = this.#repeatsTimestamp(stream, bytes, end);
      if (repeated === undefined) return start;
      if (repeated) end += EXTENDED_TIMESTAMP_BYTES;
    } else {
      const field = bytes.readUIntBE(at, 3);
      const extended = field === EXTENDED_TIMESTAMP;
      if (extended) end += EXTENDED_TIMESTAMP_BYTES;
      if (end > bytes.length) return start;
      // Only a header of the last type continues a message, so the peer has given up any that was under way.
      this.#abandon(stream);
      stream.extended = extended;
      stream.deltaMs = extended ? bytes.readUInt32BE(end - EXTENDED_TIMESTAMP_BYTES) : field;
      if (format <= FORMAT.sameStream) {
        stream.length = bytes.readUIntBE(at + 3, 3);
        stream.type = bytes.readUInt8(at + 6);
      }
      if (format === FORMAT.full) {
        stream.streamId = bytes.readUInt32LE(at + 7);
        stream.timestampMs = 0;
      }
    }
    if (stream.filled === 0) this.#beginMessage(stream);
    this.#current = stream;
    this.#chunkLeft = Math.min(this.#chunkBytes, stream.length - stream.filled);
    return end;
  }

  #streamOf(id: number, format: number): ChunkStream {
    const known = this.#streams.get(id);
    if (known) return known;
    // A first header should be full, but librtmp's first user control message names no stream.
    if (format > FORMAT.sameStream) throw new MalformedError('a chunk refers to a header that never came');
    if (this.#streams.size === MAX_CHUNK_STREAMS)
      throw new MalformedError(`more than ${MAX_CHUNK_STREAMS} chunk streams`);
    const stream = {
      type: 0,
      streamId: 0,
      length: 0,
      timestampMs: 0,
      deltaMs: 0,
      extended: false,
      buffer: EMPTY,
      filled: 0,
    };
    this.#streams.set(id, stream);
    return stream;
  }

  /**
   * §5.3.1.3 has a type 3 chunk repeat an extended timestamp, but older librtmp does not, and only the bytes tell the
   * two apart. Undefined while they are too few to tell.
   */
  #repeatsTimestamp(stream: ChunkStream, bytes: Buffer, at: number): boolean | undefined {
    if (!stream.extended || this.#omitsRepeatedTimestamps) return false;
    const next = bytes.subarray(at, at + EXTENDED_TIMESTAMP_BYTES);
    if (next.equals(uint(4, stream.deltaMs).subarray(0, next.length))) {
      return next.length === EXTENDED_TIMESTAMP_BYTES ? true : undefined;
    }
    // Remembered, so that media which happens to look like the timestamp is not taken for it later.
    if (stream.filled > 0) this.#omitsRepeatedTimestamps = true;
    return false;
  }

  #beginMessage(stream: ChunkStream): void {
    stream.timestampMs = wrap(stream.timestampMs + stream.deltaMs, TIMESTAMP_RANGE);
    this.#bytesInFlight += stream.length;
    if (this.#bytesInFlight > this.maxBytesInFlight) {
      throw new MalformedError(`more than ${this.maxBytesInFlight} bytes of messages are under way`);
    }
  }

  #abandon(stream: ChunkStream | undefined): void {
    if (stream && stream.filled > 0) this.#release(stream);
  }

  #release(stream: ChunkStream): void {
    this.#bytesInFlight -= stream.length;
    stream.buffer = EMPTY;
    stream.filled = 0;
  }

  /** §5.4.1. A size needs no upper limit of ours, since no chunk is longer than its message. */
  #setChunkSize(size: number): void {
    if (size === 0 || size >= 2 ** 31) throw new MalformedError(`a chunk size of ${size}`);
    this.#chunkBytes = size;
  }
}

function append(stream: ChunkStream, piece: Buffer): void {
  const filled = stream.filled + piece.length;
  if (piece.length === stream.length) {
    stream.buffer = piece;
  } else {
    if (filled > stream.buffer.length) {
      const grown = Buffer.allocUnsafe(Math.min(stream.length, 2 * filled));
      stream.buffer.copy(grown, 0, 0, stream.filled);
      stream.buffer = grown;
    }
    piece.copy(stream.buffer, stream.filled);
  }
  stream.filled = filled;
}
