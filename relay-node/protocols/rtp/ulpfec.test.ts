import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MalformedError, unlessMalformed } from '../malformed.ts';
import { FEC_WINDOW_PACKETS, FecDecoder, MAX_WAITING_PARITIES } from './fec-decoder.ts';
import { FecEncoder, MAX_PARITIES_OF_FRAME } from './fec-encoder.ts';
import { serializeRtp } from './packet.ts';
import { unwrapRed } from './red.ts';
import { makeParity, serializeParity } from './ulpfec.ts';

const SSRC = 2;

function media(index, fields) {
  const header = { marker: false, payloadType: 96, timestamp: 3 * index, ssrc: SSRC, extensions: [] };
  return { ...header, sequenceNumber: index % 2 ** 16, payload: Buffer.alloc(1_000, index), ...fields };
}

/** Of packets whose numbers do not wrap. */
function parityOf(packets, index) {
  const base = packets[0].sequenceNumber;
  const offsets = packets.map(({ sequenceNumber }) => sequenceNumber - base);
  return media(index, {
    payload: serializeParity(
      makeParity(
        base,
        offsets,
        packets.map((packet) => serializeRtp(packet)),
      ),
    ),
  });
}

function protect(packets, first, overhead) {
  const encoder = new FecEncoder();
  for (const [place, packet] of packets.entries()) encoder.add(first + place, serializeRtp(packet), overhead);
  return encoder.endFrame().map((payload, place) => media(first + packets.length + place, { payload }));
}

function decode(packets, parities) {
  const decoder = new FecDecoder(SSRC, undefined);
  return [...packets.flatMap((one) => decoder.addMedia(one)), ...parities.flatMap((one) => decoder.addParity(one))];
}

const run = (first, length) => Array.from({ length }, (_, place) => media(first + place));

test('the headers are those of the example in RFC 5109 §10.1', () => {
  const packets = [
    [3, 11, true, 200],
    [5, 18, false, 140],
    [7, 11, true, 100],
    [9, 18, false, 340],
  ].map(([timestamp, payloadType, marker, bytes], place) =>
    media(8 + place, { timestamp, payloadType, marker, payload: Buffer.alloc(bytes) }),
  );
  expect(parityOf(packets, 12).payload.toString('hex')).toBe(`000000080000000801740154f000${'00'.repeat(340)}`);
});

describe.each([0, 32_760, 65_500, 65_535])('from sequence number %i', (first) => {
  test('any one packet of a frame is rebuilt, with its header', () => {
    const extension = fc.record({ id: fc.integer({ min: 1, max: 14 }), data: bytes(1, 16) });
    const fields = fc.record({ marker: fc.boolean(), payload: bytes(1, 300), extensions: fc.array(extension) });
    const frames = fc.array(fields, { minLength: 1, maxLength: 48, size: 'max' });
    const property = fc.property(frames, fc.nat(), (frame, choice) => {
      const packets = frame.map((own, place) => media(first + place, own));
      const lost = choice % packets.length;
      expect(decode(packets.toSpliced(lost, 1), protect(packets, first, 3))).toEqual([packets[lost]]);
    });
    fc.assert(property, { numRuns: 15 });
  });

  test('a burst is rebuilt, in a frame that is longer than one mask', () => {
    const packets = run(first, 100);
    const parities = protect(packets, first, 0.25);
    expect(parities).toHaveLength(24);
    const rebuilt = decode(packets.toSpliced(42, 12), parities).toSorted((a, b) => a.timestamp - b.timestamp);
    expect(rebuilt).toEqual(packets.slice(42, 54));
  });
});

test('small frames share a parity packet, and a huge one has no more than a receiver holds', () => {
  const encoder = new FecEncoder();
  const counts = run(0, 8).map((packet, index) => {
    encoder.add(index, serializeRtp(packet), 0.3);
    return encoder.endFrame().length;
  });
  expect(counts).toEqual([0, 0, 0, 1, 0, 0, 1, 0]);
  expect(protect(run(0, 200), 0, 0.5)).toHaveLength(MAX_PARITIES_OF_FRAME);
});

test('parity waits for a packet that comes late, and one rebuilt packet leads to the next', () => {
  const [a, b, c] = run(10, 3);
  const decoder = new FecDecoder(SSRC, undefined);
  expect([parityOf([a, b], 13), parityOf([b, c], 14)].flatMap((parity) => decoder.addParity(parity))).toEqual([]);
  expect(decoder.addMedia(c)).toEqual([b, a]);
});

test('parity is let go when it is too old, or too many wait', () => {
  const [a, b] = run(10, 2);
  expect(decode([a], [parityOf([a, b], 9 + FEC_WINDOW_PACKETS)])).toEqual([b]);
  expect(decode([a], [parityOf([a, b], 10 + FEC_WINDOW_PACKETS)])).toEqual([]);

  const decoder = new FecDecoder(SSRC, undefined);
  for (let pair = 0; pair <= MAX_WAITING_PARITIES; pair++) decoder.addParity(parityOf(run(2 * pair, 2), 100 + pair));
  expect([0, 2].map((index) => decoder.addMedia(media(index)))).toEqual([[], [media(3)]]);
});

test('nothing is rebuilt from parity that was made of longer packets than those that came', () => {
  const [a, b] = [media(1), media(2, { payload: Buffer.of(7) })];
  expect(decode([{ ...a, payload: a.payload.subarray(1) }], [parityOf([a, b], 3)])).toEqual([]);
});

test('damaged parity is malformed at worst, and never gives a packet of another source', () => {
  const packets = run(5, 3);
  const { payload: whole } = parityOf(packets, 8);
  const property = fc.property(bytes(0, 18), fc.nat(2 * whole.length), (start, length) => {
    const payload = Buffer.concat([start, whole.subarray(start.length, length)]);
    const rebuilt = unlessMalformed(() => decode(packets.slice(1), [media(8, { payload })])) ?? [];
    expect(rebuilt.filter(({ ssrc }) => ssrc !== SSRC)).toEqual([]);
  });
  fc.assert(property);
});

test('RED gives its primary block, and refuses blocks that overrun it', () => {
  const red = (hex) => unwrapRed(media(1, { payload: Buffer.from(hex, 'hex') }));
  expect(red('e000040261aaaabb')).toMatchObject({ payloadType: 97, payload: Buffer.of(0xbb) });
  for (const hex of ['', 'e00004', 'e000040961aaaabb']) expect(() => red(hex)).toThrow(MalformedError);
});

function bytes(minLength, maxLength) {
  return fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));
}
