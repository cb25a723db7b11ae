import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { MalformedError, unlessMalformed } from '../protocols/malformed.ts';
import { aacDepacketizer, aacParameters, MAX_AAC_UNIT_BYTES, packetizeAac } from './aac-rtp.ts';

const SEEDED = { seed: 1, numRuns: 200 };
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const packet = (payload, timestamp = 0, marker = true) => ({ payload, timestamp, marker });
const generic = (changes = {}) =>
  aacDepacketizer('mpeg4-generic', new Map([...aacParameters(hex('1210')), ...Object.entries(changes)]));
const latm = (config = '400024203fc0', cpresent = '0') =>
  aacDepacketizer('MP4A-LATM', new Map(Object.entries({ config, cpresent })));

test('units share a packet while they fit, and each fragment states the size of the whole', () => {
  expect(packetizeAac([hex('01'), hex('02'), hex('0304050607')], 8)).toEqual([
    { payload: hex('0020 0008 0008 01 02'), marker: true, firstUnit: 0 },
    { payload: hex('0010 0028 03040506'), marker: false, firstUnit: 2 },
    { payload: hex('0010 0028 07'), marker: true, firstUnit: 2 },
  ]);
  expect(() => packetizeAac([Buffer.alloc(MAX_AAC_UNIT_BYTES + 1)], 1200)).toThrow(MalformedError);
});

test('units of any size come back from their packets', () => {
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: MAX_AAC_UNIT_BYTES })));
  const property = fc.property(sizes, fc.integer({ min: 200, max: 1400 }), (lengths, maxPayloadBytes) => {
    const units = lengths.map((length, position) => Buffer.alloc(length, `${position}abc`));
    const payloads = packetizeAac(units, maxPayloadBytes);
    const depacketizer = generic();
    const read = payloads.flatMap(({ payload, firstUnit, marker }) =>
      depacketizer.push(packet(payload, firstUnit, marker)),
    );
    expect(read.map(String)).toEqual(units.map(String));
    expect(payloads.every(({ payload }) => payload.length <= maxPayloadBytes)).toBe(true);
  });
  fc.assert(property, SEEDED);
});

test('a lost fragment costs only its own unit', () => {
  const depacketizer = generic();
  const payloads = packetizeAac([hex('0102030405'), hex('060708090a')], 6).slice(1);
  expect(payloads.flatMap(({ payload, firstUnit }) => depacketizer.push(packet(payload, firstUnit)))).toEqual([
    hex('060708090a'),
  ]);
});

test('other field widths are read, and an ADTS header is taken off', () => {
  const lowRate = generic({ mode: 'AAC-lbr', sizelength: '6', indexlength: '2', indexdeltalength: '2' });
  expect(lowRate.push(packet(hex('0010 04 08 01 0203')))).toEqual([hex('01'), hex('0203')]);
  expect(generic().push(packet(hex('0010 0050 fff15080015ffc 010203')))).toEqual([hex('010203')]);
});

test.each([{ config: '' }, { config: '12g0' }, { mode: 'CELP-cbr' }, { sizelength: '99' }, { ctsdeltalength: '2' }])(
  '%o cannot be read',
  (changes) => {
    expect(generic(changes)).toBeUndefined();
  },
);

test.each(['', '0000', '0011 000800', '0020 0008 0009 0102', '0020 0008 0010 0102'])(
  'the payload "%s" is malformed',
  (payload) => {
    expect(() => generic().push(packet(hex(payload)))).toThrow(MalformedError);
  },
);

test('the config is found within that of LATM, whole or cut short', () => {
  expect(['400024203fc0', '40002420', '4001d613101fe0'].map((config) => latm(config).config)).toEqual([
    hex('1210'),
    hex('1210'),
    hex('eb098800'),
  ]);
  expect([latm('c00024203fc0'), latm('400024203fc0', '1')]).toEqual([undefined, undefined]);
});

test('LATM units are joined from fragments and divided by their lengths', () => {
  const depacketizer = latm();
  const long = Buffer.alloc(256, 7);
  expect(depacketizer.push(packet(Buffer.concat([hex('ff01'), long.subarray(0, 100)]), 0, false))).toEqual([]);
  expect(depacketizer.push(packet(Buffer.concat([long.subarray(100), hex('01 09')])))).toEqual([long, hex('09')]);
});

test('endless fragments are not kept', () => {
  const depacketizer = latm();
  expect(() => Array.from({ length: 100 }, () => depacketizer.push(packet(hex('ff'), 0, false)))).toThrow(
    MalformedError,
  );
});

test('hostile payloads are read or found malformed', () => {
  const payloads = fc.tuple(fc.constantFrom('', '0010', '001000', '002000'), fc.uint8Array({ maxLength: 40 }));
  const property = fc.property(fc.array(fc.tuple(payloads, fc.nat(1), fc.boolean())), (packets) => {
    for (const depacketizer of [generic(), latm()]) {
      const units = packets.flatMap(
        ([[start, rest], ...header]) =>
          unlessMalformed(() => depacketizer.push(packet(Buffer.concat([hex(start), rest]), ...header))) ?? [],
      );
      expect(units.every(({ length }) => length > 0 && length <= MAX_AAC_UNIT_BYTES)).toBe(true);
    }
  });
  fc.assert(property, SEEDED);
});
