import { expect, test } from 'vitest';
import { parseMessage } from 'werift';
import { addressBytes } from '../../net/addresses.ts';
import { ATTRIBUTE, BINDING_REQUEST, BINDING_SUCCESS, parseStun, serializeStun, xorAddress } from './message.ts';

const PASSWORD = 'VOkJxbRl1RmTxUk/WvJxBt';
const SAMPLE_REQUEST = Buffer.from(
  '000100582112a442b7e7a701bc34d686fa87dfae802200105354554e207465737420636c69656e74002400046e0001ff' +
    '80290008932ff9b151263b36000600096576746a3a68367659202020000800149aeaa70cbfd8cb56781ef2b5b2d3f249c1b571a2' +
    '80280004e57a3bcf',
  'hex',
);

test('the sample request of RFC 5769 is read, and only its own password signs it', () => {
  const request = parseStun(SAMPLE_REQUEST);
  expect(request.type).toBe(BINDING_REQUEST);
  expect(request.attributes.get(ATTRIBUTE.username).toString()).toBe('evtj:h6vY');
  expect([request.isSignedWith(PASSWORD), request.isSignedWith('another')]).toEqual([true, false]);
});

test('an attribute added after the integrity check is ignored', () => {
  const extended = Buffer.concat([SAMPLE_REQUEST.subarray(0, -8), Buffer.of(0, 0x25, 0, 0)]);
  extended.writeUInt16BE(extended.length - 20, 2);
  expect(parseStun(extended).isSignedWith(PASSWORD)).toBe(true);
  expect(parseStun(extended).attributes.has(ATTRIBUTE.useCandidate)).toBe(false);
});

test('a wrong fingerprint is malformed', () => {
  expect(() => parseStun(Buffer.from(SAMPLE_REQUEST).fill(0, 30, 31))).toThrow('wrong STUN fingerprint');
});

test.each(['192.0.2.1', '2001:db8:1234:5678:11:2233:4455:6677'])('werift verifies a response for %s', (address) => {
  const { transactionId } = parseStun(SAMPLE_REQUEST);
  const attributes = new Map([[ATTRIBUTE.xorMappedAddress, xorAddress(addressBytes(address), 32_853, transactionId)]]);
  const response = serializeStun({ type: BINDING_SUCCESS, transactionId, attributes }, PASSWORD);
  expect(parseMessage(response, Buffer.from(PASSWORD)).getAttributeValue('XOR-MAPPED-ADDRESS')).toEqual([
    address,
    32_853,
  ]);
});
