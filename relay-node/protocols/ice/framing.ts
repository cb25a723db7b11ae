// How ICE's packets, and TURN's messages, lie in a TCP stream.
import { EMPTY, ownCopy, roundUpToWord, uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';

/** The largest datagram that the WebRTC port takes, with room for TURN's wrapping. */
export const MAX_FRAME_BYTES = 8192 + 128;

const STUN_HEADER_BYTES = 20;
const CHANNEL_HEADER_BYTES = 4;
const ZEROS = Buffer.alloc(3);

/** Where a message begins and ends in its frame, and where the frame ends. */
type Extent = readonly [start: number, end: number, frameEnd: number];

abstract class FrameReader {
  #rest = EMPTY;

  /** Yields the messages that these bytes complete. Throws `MalformedError`, after which the stream is lost. */
  *read(bytes: Buffer): Generator<Buffer> {
    let rest = this.#rest.length > 0 ? Buffer.concat([this.#rest, bytes]) : bytes;
    for (let extent = this.measure(rest); extent; extent = this.measure(rest)) {
      const [start, end, frameEnd] = extent;
      if (frameEnd > MAX_FRAME_BYTES) throw new MalformedError('a frame is too large');
      if (frameEnd > rest.length) break;
      yield rest.subarray(start, end);
      rest = rest.subarray(frameEnd);
    }
    this.#rest = rest.length > 0 ? ownCopy(rest) : EMPTY;
  }

  /** Nothing until the frame's length has come. */
  protected abstract measure(bytes: Buffer): Extent | undefined;
}

/** RFC 4571 §2: each packet follows its length. */
export class IceFraming extends FrameReader {
  wrap(message: Buffer): Buffer[] {
    return [uint(2, message.length), message];
  }

  protected measure(bytes: Buffer): Extent | undefined {
    if (bytes.length < 2) return undefined;
    const end = 2 + bytes.readUInt16BE(0);
    return [2, end, end];
  }
}

/** RFC 8656 §12.5: STUN messages and channel data have their own lengths, and are padded to whole words. */
export class TurnFraming extends FrameReader {
  wrap(message: Buffer): Buffer[] {
    return [message, ZEROS.subarray(0, roundUpToWord(message.length) - message.length)];
  }

  protected measure(bytes: Buffer): Extent | undefined {
    if (bytes.length < 4) return undefined;
    const kind = bytes.readUInt8(0) >> 6;
    if (kind > 1) throw new MalformedError('neither STUN nor channel data');
    const end = (kind === 0 ? STUN_HEADER_BYTES : CHANNEL_HEADER_BYTES) + bytes.readUInt16BE(2);
    return [0, end, roundUpToWord(end)];
  }
}
