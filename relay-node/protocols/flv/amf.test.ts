import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hex } from '../../../test/harness/rtmp-peers.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';
import { MAX_AMF_BYTES, MAX_AMF_DEPTH, MAX_AMF_VALUES } from './amf.ts';
import { parseAmf0, serializeAmf0, serializeEcmaArray } from './amf0.ts';
import { parseMetadata, serializeMetadata } from './metadata.ts';

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.double(), fc.boolean(), fc.string({ unit: 'binary' }), fc.constantFrom(null, undefined)),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(fc.string(), tie('value'), { maxKeys: 4, noNullPrototype: true }),
  ),
}));

describe('AMF', () => {
  test('reads back what it writes', () => {
    fc.assert(
      fc.property(fc.array(value, { maxLength: 4 }), (values) => {
        expect(parseAmf0(serializeAmf0(...values))).toEqual(values);
      }),
      { seed: 1, numRuns: 200 },
    );
  });

  test.each([
    ['a date', '0b 4059000000000000 0000', [100]],
    ['a long string and XML', '0c 00000001 61 0f 00000001 62', ['a', 'b']],
    ['a typed object and a reference to it', '10 0001 54 0001 61 0101 000009 07 0000', [{ a: true }, { a: true }]],
    ['an object that contains itself', '03 0001 61 07 0000 000009', [{ a: null }]],
    ['an ECMA array with a wrong count and no end', '08 ffffffff 0001 61 05', [{ a: null }]],
    ['AMF3 constants, and AMF0 after them', '1100 1101 1102 1103 05', [undefined, null, false, true, null]],
    ['AMF3 integers', '1104 7f 1104 8100 1104 bfffffff 1104 ffffffff', [127, 128, 2 ** 28 - 1, -1]],
    ['an AMF3 double and date', '1105 4059000000000000 1108 01 4059000000000000', [100, 100]],
    ['AMF3 strings, by value and by reference', '1106 01 1106 03 61 1106 00', ['', 'a', 'a']],
    ['a dynamic AMF3 object and a reference to it', '110a 0b 01 0361 0401 01 110a 00', [{ a: 1 }, { a: 1 }]],
    ['sealed AMF3 objects that share traits', '1109 05 01 0a 13 0354 0361 0401 0a 01 0402', [[{ a: 1 }, { a: 2 }]]],
    ['an AMF3 array with names', '1109 03 0361 03 01 02', [{ 0: false, a: true }]],
  ])('reads %s', (_, bytes, values) => {
    expect(parseAmf0(hex(bytes))).toEqual(values);
  });

  test('takes __proto__ for a name like any other', () => {
    const [object] = parseAmf0(serializeAmf0({ ['__proto__']: { app: 'x' } }));
    expect([Object.keys(object), object.app]).toEqual([['__proto__'], undefined]);
  });

  test.each([
    ['deep AMF0', `${'0a00000001'.repeat(MAX_AMF_DEPTH)}05`, /deeper/],
    ['deep AMF3', `11${'090301'.repeat(MAX_AMF_DEPTH)}01`, /deeper/],
    ['many values', '05'.repeat(MAX_AMF_VALUES + 1), /AMF values/],
    ['many names', `110a bffffff3 ${'01'.repeat(MAX_AMF_VALUES + 1)}`, /AMF values/],
    ['many bytes', '05'.repeat(MAX_AMF_BYTES + 1), /bytes of AMF/],
    ['a count with nothing behind it', '0a ffffffff', /past the end/],
    ['a reference to nothing', '07 0000', /reference/],
    ['an externalizable object', '110a 07 0354', /externalizable/],
  ])('refuses %s', (_, bytes, message) => {
    expect(() => parseAmf0(hex(bytes))).toThrow(MalformedError);
    expect(() => parseAmf0(hex(bytes))).toThrow(message);
  });

  test('finds any bytes either readable or malformed', () => {
    const markers = fc.array(fc.oneof(fc.nat(17), fc.nat(3), fc.nat(255)), { maxLength: 40, size: 'max' });
    const property = fc.property(fc.constantFrom('', '11', '110a', '1109'), markers, (start, rest) => {
      unlessMalformed(() => parseAmf0(Buffer.concat([hex(start), Buffer.from(rest)])));
    });
    expect(() => fc.assert(property, { seed: 1, numRuns: 2_000 })).not.toThrow();
  });
});

describe('onMetaData', () => {
  test('reads back what it writes', () => {
    const video = { codec: 'H265', width: 1280, height: 720, frameRate: 29.97, bitrateBps: 2_500_000 };
    const audio = { codec: 'AAC', sampleRateHz: 44_100, channels: 2, bitrateBps: 128_000 };
    expect(parseMetadata(serializeMetadata({ video, audio }))).toEqual({ video, audio });
  });

  test('does not name a track that is absent', () => {
    expect(serializeMetadata({ audio: { codec: 'opus' } }).includes('video')).toBe(false);
  });

  test('keeps only what makes sense of an encoder’s words', () => {
    const said = { videocodecid: 'avc1', width: -1, height: '720', fps: 30, videodatarate: 1e308, audiocodecid: 0 };
    const body = Buffer.concat([serializeAmf0('@setDataFrame', 'onMetaData'), serializeEcmaArray(said)]);
    expect(parseMetadata(body)).toEqual({ video: { codec: 'H264', frameRate: 30 } });
  });
});
