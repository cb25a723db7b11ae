import { EMPTY } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import {
  FRAME_HEADER_BYTES,
  FRAME_MARK,
  type InterleavedFrame,
  isFieldText,
  type RtspRequest,
  type RtspResponse,
} from './message.ts';

/** Room for a signed token in a URL. */
export const MAX_LINE_BYTES = 8 * 1024;
const MAX_HEAD_BYTES = 32 * 1024;
export const MAX_HEADER_LINES = 64;
export const MAX_BODY_BYTES = 64 * 1024;
/** In a row. It is what remains, at worst, of a frame whose length a camera got wrong. */
export const MAX_STRAY_BYTES = 64 * 1024;

/** Enough of a start line to tell it from stray bytes. */
const OPENING = /^(RTSP\/\d|[A-Z_]{1,24} {1,4}(rtsp[su]?:|[*/]))/i;
const UNFINISHED_OPENING = /^(RTSP\/|[A-Z_]{1,24}( {1,4}[a-z]{0,5})?)$/i;
const MAX_OPENING_BYTES = 34;
const LINE_FEED = 0x0a;

export type RtspUnit = RtspRequest | RtspResponse | InterleavedFrame;
type StartLine = Pick<RtspRequest, 'type' | 'method' | 'url'> | Pick<RtspResponse, 'type' | 'status'>;

type State =
  | { readonly name: 'between'; strayBytes: number }
  | { readonly name: 'head'; readonly lines: string[]; headBytes: number }
  | {
      readonly name: 'body';
      readonly start: StartLine;
      readonly headers: Map<string, string[]>;
      readonly bodyBytes: number;
    };

/** Finds the messages and frames in a connection's bytes, however they are split. They share the input's memory. */
export class RtspParser {
  #buffer = EMPTY;
  #start = 0;
  #end = 0;
  #state: State = { name: 'between', strayBytes: 0 };

  get unreadBytes(): number {
    return this.#end - this.#start;
  }

  push(bytes: Buffer): void {
    const unread = this.unreadBytes;
    if (unread === 0) {
      [this.#buffer, this.#start, this.#end] = [bytes, 0, bytes.length];
      return;
    }
    if (this.#end + bytes.length > this.#buffer.length) {
      // Doubling keeps the work linear when bytes trickle in. What has been handed out is never written over.
      const grown = Buffer.allocUnsafe(2 * unread + bytes.length);
      this.#buffer.copy(grown, 0, this.#start, this.#end);
      [this.#buffer, this.#start, this.#end] = [grown, 0, unread];
    }
    this.#end += bytes.copy(this.#buffer, this.#end);
  }

  /** Nothing until more bytes are pushed. After a `MalformedError` the connection is of no further use. */
  next(): RtspUnit | undefined {
    for (;;) {
      const state = this.#state;
      if (state.name === 'body') {
        if (this.unreadBytes < state.bodyBytes) return undefined;
        return { ...state.start, headers: state.headers, body: this.#takeLast(state.bodyBytes) };
      }
      if (state.name === 'head') {
        const line = this.#takeLine();
        if (line === undefined) return undefined;
        state.headBytes += line.length;
        if (state.headBytes > MAX_HEAD_BYTES) throw new MalformedError('the headers are too long');
        if (line.trim() === '') this.#state = readHead(state.lines);
        else if (state.lines.push(line) > 1 + MAX_HEADER_LINES) throw new MalformedError('there are too many headers');
        continue;
      }
      const ahead = this.#lookAhead(state.strayBytes > 0);
      if (ahead === 'unknown') return undefined;
      if (ahead === 'frame') return this.#takeFrame();
      if (ahead === 'message') this.#state = { name: 'head', lines: [], headBytes: 0 };
      else if (++state.strayBytes > MAX_STRAY_BYTES) throw new MalformedError('the bytes are not RTSP');
      else this.#start++;
    }
  }

  #lookAhead(afterStrayBytes: boolean): 'frame' | 'message' | 'stray' | 'unknown' {
    if (this.unreadBytes === 0) return 'unknown';
    if (this.#buffer[this.#start] === FRAME_MARK) {
      if (!afterStrayBytes) return 'frame';
      // Among stray bytes the mark proves little, so the packet must also begin as RTP and RTCP do.
      if (this.unreadBytes <= FRAME_HEADER_BYTES) return 'unknown';
      return this.#buffer.readUInt8(this.#start + FRAME_HEADER_BYTES) >> 6 === 2 ? 'frame' : 'stray';
    }
    const text = this.#buffer.toString('latin1', this.#start, Math.min(this.#end, this.#start + MAX_OPENING_BYTES));
    if (OPENING.test(text)) return 'message';
    return UNFINISHED_OPENING.test(text) ? 'unknown' : 'stray';
  }

  #takeFrame(): InterleavedFrame | undefined {
    if (this.unreadBytes < FRAME_HEADER_BYTES) return undefined;
    const channel = this.#buffer.readUInt8(this.#start + 1);
    const length = this.#buffer.readUInt16BE(this.#start + 2);
    if (this.unreadBytes < FRAME_HEADER_BYTES + length) return undefined;
    this.#start += FRAME_HEADER_BYTES;
    return { type: 'frame', channel, packet: this.#takeLast(length) };
  }

  #takeLine(): string | undefined {
    const unread = this.#buffer.subarray(this.#start, this.#end);
    const length = unread.indexOf(LINE_FEED);
    if ((length < 0 ? unread.length : length) > MAX_LINE_BYTES) throw new MalformedError('a line is too long');
    if (length < 0) return undefined;
    this.#start += length + 1;
    return unread.toString('latin1', 0, length).replace(/\r$/, '').replaceAll('\t', ' ');
  }

  /** The bytes that end a unit. */
  #takeLast(length: number): Buffer {
    this.#state = { name: 'between', strayBytes: 0 };
    this.#start += length;
    return this.#buffer.subarray(this.#start - length, this.#start);
  }
}

function readHead([startLine = '', ...lines]: readonly string[]): State {
  const start = readStartLine(startLine);
  const headers = new Map<string, string[]>();
  // A line that begins with a space continues the one before. One that is no header is passed over.
  for (const line of lines.join('\n').replace(/\n +/g, ' ').split('\n')) {
    const [, name, value] = /^([\w-]+) *:(.*)$/.exec(line) ?? [];
    if (name === undefined || value === undefined || !isFieldText(value)) continue;
    headers.set(name.toLowerCase(), [...(headers.get(name.toLowerCase()) ?? []), value.trim()]);
  }
  const [length = '0', ...others] = new Set(headers.get('content-length'));
  if (others.length > 0 || !/^\d+$/.test(length)) throw new MalformedError('Content-Length is not one number');
  if (Number(length) > MAX_BODY_BYTES) throw new MalformedError('the body is too long');
  return { name: 'body', start, headers, bodyBytes: Number(length) };
}

function readStartLine(line: string): StartLine {
  const [, status] = /^RTSP\/1\.\d +(\d{3})(?!\d)/i.exec(line) ?? [];
  if (status) return { type: 'response', status: Number(status) };
  const [, method, url] = /^([A-Z_]+) +([!-~\x80-\xff]+) +RTSP\/1\.\d *$/i.exec(line) ?? [];
  if (!method || !url) throw new MalformedError('the first line is not that of an RTSP 1.0 message');
  return { type: 'request', method: method.toUpperCase(), url };
}
