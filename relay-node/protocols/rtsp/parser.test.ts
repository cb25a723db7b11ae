import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { frame, message } from '../../../test/harness/rtsp-peers.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';
import { serializeRequest, serializeResponse } from './message.ts';
import { MAX_BODY_BYTES, MAX_HEADER_LINES, MAX_LINE_BYTES, MAX_STRAY_BYTES, RtspParser } from './parser.ts';

const SEEDED = { seed: 1, numRuns: 300 };
const latin1 = (text) => Buffer.from(text, 'latin1');
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function parse(bytes, chunkSizes = [bytes.length]) {
  const parser = new RtspParser();
  const units = [];
  for (let start = 0, turn = 0; start < bytes.length; turn++) {
    const size = chunkSizes[turn % chunkSizes.length];
    parser.push(bytes.subarray(start, start + size));
    start += size;
    for (let unit = parser.next(); unit; unit = parser.next()) units.push(unit);
  }
  return units.map(({ headers, ...unit }) => (headers ? { ...unit, headers: Object.fromEntries(headers) } : unit));
}

test('messages and frames among stray bytes come out the same however the bytes are split', () => {
  const stream = Buffer.concat([
    message('ANNOUNCE rtsp://host/a?b=c RTSP/1.0', { CSeq: 1 }, '$ body'),
    frame(0, 0x80, 0x24, 0x0a),
    frame(9),
    latin1('\r\n\0 noise $\x01\xff\xff\x00 words'),
    frame(1, 0x81, 2),
    latin1('junkRTSP/1.0 200\ncseq:2\nX-Long: a\n\tb\nno colon\nx-long : c\nBad: a\rb\n\n'),
    latin1('options  * rtsp/1.0\r\n\r\n'),
  ]);
  const expected = [
    {
      type: 'request',
      method: 'ANNOUNCE',
      url: 'rtsp://host/a?b=c',
      headers: { cseq: ['1'], 'content-length': ['6'] },
      body: latin1('$ body'),
    },
    { type: 'frame', channel: 0, packet: Buffer.of(0x80, 0x24, 0x0a) },
    { type: 'frame', channel: 9, packet: Buffer.of() },
    { type: 'frame', channel: 1, packet: Buffer.of(0x81, 2) },
    { type: 'response', status: 200, headers: { cseq: ['2'], 'x-long': ['a b', 'c'] }, body: Buffer.of() },
    { type: 'request', method: 'OPTIONS', url: '*', headers: {}, body: Buffer.of() },
  ];
  expect(parse(stream, [1])).toEqual(expected);
  fc.assert(
    fc.property(sizes, (chunkSizes) => void expect(parse(stream, chunkSizes)).toEqual(expected)),
    SEEDED,
  );
});

test('a frame of the greatest length may come a byte at a time', () => {
  const packet = Buffer.alloc(0xffff, 'abc');
  expect(parse(Buffer.concat([Buffer.of(0x24, 0, 0xff, 0xff), packet]), [1])[0].packet.equals(packet)).toBe(true);
});

test.each([
  ['an endless line', latin1(`OPTIONS rtsp://${'a'.repeat(MAX_LINE_BYTES)}`)],
  ['too many headers', message('RTSP/1.0 200 OK', { A: Array(MAX_HEADER_LINES + 1).fill('b') })],
  ['too long a head', message('RTSP/1.0 200 OK', { A: Array(5).fill('b'.repeat(8000)) })],
  ['too long a body', latin1(`RTSP/1.0 200 OK\nContent-Length: ${MAX_BODY_BYTES + 1}\n\n`)],
  ['a negative length', latin1('RTSP/1.0 200 OK\nContent-Length: -1\n\n')],
  ['two lengths', latin1('RTSP/1.0 200 OK\nContent-Length: 1\nContent-Length: 2\n\n')],
  ['endless noise', Buffer.alloc(MAX_STRAY_BYTES + 1)],
  ['HTTP', message('GET / HTTP/1.1')],
  ['a control character in a URL', message('OPTIONS rtsp://a/\rb RTSP/1.0')],
])('%s is malformed', (_name, bytes) => {
  expect(() => parse(bytes)).toThrow(MalformedError);
});

test('hostile bytes are read or found malformed, whatever the split', () => {
  const pieces = fc.constantFrom(
    'RTSP/1.0',
    ' 200',
    'PLAY rtsp://a ',
    '\r\n',
    '\n\n',
    '$\0\0',
    'Content-Length: 3',
    ':',
    ' ',
  );
  const noise = fc.uint8Array({ maxLength: 5 }).map((bytes) => Buffer.from(bytes));
  const streams = fc
    .array(fc.oneof(pieces.map(latin1), noise), { maxLength: 60, size: 'max' })
    .map((parts) => Buffer.concat(parts));
  const property = fc.property(streams, sizes, (bytes, chunkSizes) => {
    expect(unlessMalformed(() => parse(bytes, chunkSizes))).toEqual(unlessMalformed(() => parse(bytes)));
  });
  fc.assert(property, SEEDED);
});

test('no text can add a line to a message', () => {
  expect(() => serializeRequest('PLAY', 'rtsp://a', { Session: 'a\r\nB: c' })).toThrow(RangeError);
  expect(`${serializeResponse(1, { status: 403, reason: 'a\r\nB: \u010a' })}`).toBe(
    'RTSP/1.0 403 a??B: ?\r\nCSeq: 1\r\n\r\n',
  );
});
