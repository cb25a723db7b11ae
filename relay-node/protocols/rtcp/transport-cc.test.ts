import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { RtcpPacketConverter } from 'werift';
import { MalformedError } from '../malformed.ts';
import { parseRtcp } from './parse.ts';
import { readRemb, rembPacket } from './remb.ts';
import { serializeRtcp } from './serialize.ts';
import { readTransportCc } from './transport-cc.ts';

function read(body) {
  const seen = [];
  readTransportCc({ body }, (number, arrivalMs) => seen.push([number, arrivalMs]));
  return seen;
}

test('every kind of chunk and delta is read, across the wrap', () => {
  const [head, chunks] = ['0000000100000002 fffe 0013 00000200', '2002 a001 e100'];
  const seen = read(Buffer.from(`${head} ${chunks} 0408 0c10 fff8 14`.replaceAll(' ', ''), 'hex'));
  expect(seen.length).toBe(19);
  expect(seen.filter(([, arrivalMs]) => arrivalMs !== undefined)).toEqual([
    [65_534, 129],
    [65_535, 131],
    [0, 134],
    [13, 138],
    [14, 136],
    [16, 141],
  ]);
});

test('any other bytes are read or called malformed', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 60, size: 'max' }), (bytes) => {
    const body = Buffer.from(bytes);
    if (body.length > 10) body[10] %= 17;
    try {
      expect(read(body).length).toBe(body.readUInt16BE(10));
    } catch (error) {
      expect(error).toBeInstanceOf(MalformedError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a REMB means the same to werift and to the relay', () => {
  const bytes = serializeRtcp([rembPacket(1, 2_500_000, [7, 8])]);
  const [{ feedback }] = RtcpPacketConverter.deSerialize(bytes);
  expect([Number(feedback.bitrate), feedback.ssrcFeedbacks]).toEqual([2_500_000, [7, 8]]);
  expect(readRemb(parseRtcp(bytes)[0])).toBe(2_500_000);
});
