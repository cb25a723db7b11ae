import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { uasPacket } from '../../../test/harness/telemetry.ts';
import { hex, KLV_KEY, klv } from '../../../test/harness/transport-streams.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';
import { readPacket, splitPackets } from './packets.ts';
import { ChecksumError, decodeUasDatalink, isUasDatalink } from './st0601.ts';

const decode = (packet) => decodeUasDatalink(readPacket(packet));

test.for([
  [2, '0005 0000 0000 0001', 'precisionTimeStamp', 5 * 2 ** 48 + 1],
  [5, 'ffff', 'platformHeadingAngle', 360],
  [6, '8001', 'platformPitchAngle', -20],
  [13, '7fffffff', 'sensorLatitude', 90],
  [14, 'c0000000', 'sensorLongitude', -90],
  [15, '3333', 'sensorTrueAltitude', -900 + 19_900 / 5],
  [39, 'f6', 'outsideAirTemperature', -10],
  [113, '020000', 'altitudeAgl', -900 + 1_024],
  [117, '3e80', 'sensorAzimuthRate', 0],
  [117, '3e70', 'sensorAzimuthRate', -1],
])('tag %i with %s is a %s of %d', ([tag, bytes, name, value]) => {
  expect(decode(uasPacket([tag, hex(bytes)]))).toEqual({ [name]: expect.closeTo(value, 6) });
});

test('text stays text, also under a tag of two bytes and with a long length', () => {
  const long = '"}<ä'.repeat(40);
  const packet = uasPacket([3, Buffer.from(long)], [hex('8101'), Buffer.from('T-1')]);
  expect(decode(packet)).toEqual({ missionId: long, targetId: 'T-1' });
});

test('a value that is out of range or withdrawn is null, and one that is not understood is kept', () => {
  const packet = uasPacket([13, hex('80000000')], [5, hex('')], [113, hex('d00000')], [14, hex('01')], [66, hex('ff')]);
  expect(decode(packet)).toEqual({
    ...{ sensorLatitude: null, platformHeadingAngle: null, altitudeAgl: null },
    ...{ tag14: 'AQ==', tag66: '/w==' },
  });
});

test('the checksum is the sum of the words from the key to its own length', () => {
  // The key's words sum to 0x4650, and the rest are 0x0741, 0x0111, 0x0102.
  expect(decode(Buffer.concat([KLV_KEY, hex('07 410111 0102 4fa4')]))).toEqual({ versionNumber: 17 });
});

test('a packet with any byte of its value changed, or without a checksum, is refused', () => {
  const packet = uasPacket([3, Buffer.from('odd')], [5, hex('1234')]);
  for (let at = KLV_KEY.length + 1; at < packet.length; at++) {
    expect(() => decode(Buffer.from(packet).fill(packet[at] ^ 4, at, at + 1))).toThrow(ChecksumError);
  }
  expect(() => decode(klv(7))).toThrow('does not end in a checksum');
  expect(() => decode(packet.subarray(0, -1))).toThrow(MalformedError);
});

test('a unit is split into its packets, and a rest that is cut short is kept', () => {
  const other = Buffer.concat([hex('060e2b34 02030101 0e010303 02000000'), hex('01 ff')]);
  const packets = [klv(1, 300), other, klv(2).subarray(0, 20)];
  expect([...splitPackets(Buffer.concat(packets))]).toEqual(packets);
  expect([klv(1), other].map((packet) => isUasDatalink(readPacket(packet)))).toEqual([true, false]);
});

test('any items give what JSON can hold, or are malformed', () => {
  const item = fc.tuple(fc.nat(140), fc.uint8Array({ maxLength: 10 }).map(Buffer.from));
  const property = fc.property(fc.array(item), (items) => {
    const values = Object.values(unlessMalformed(() => decode(uasPacket(...items))) ?? {});
    expect(values.filter((value) => value !== null && typeof value !== 'string' && !Number.isFinite(value))).toEqual(
      [],
    );
  });
  fc.assert(property, { numRuns: 300 });
});
