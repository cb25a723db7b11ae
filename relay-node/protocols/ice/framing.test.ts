import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { MalformedError } from '../malformed.ts';
import { bindingRequest } from '../stun/binding.ts';
import { writeChannelData } from '../turn/message.ts';
import { IceFraming, TurnFraming } from './framing.ts';

const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const turnMessage = fc.oneof(
  bytes.map((data) => writeChannelData(0x4001, data)),
  fc.constant(bindingRequest(Buffer.alloc(12))),
);

test.each([
  ['ICE', IceFraming, bytes],
  ['TURN', TurnFraming, turnMessage],
])("%s's messages come out whole, wherever the stream is cut", async (_, Framing, message) => {
  await fc.assert(
    fc.property(fc.array(message), fc.integer({ min: 1, max: 400 }), (messages, step) => {
      const framing = new Framing();
      const stream = Buffer.concat(messages.flatMap((each) => framing.wrap(each)));
      const read = [];
      for (let at = 0; at < stream.length; at += step) read.push(...framing.read(stream.subarray(at, at + step)));
      expect(read.map((each) => each.toString('hex'))).toEqual(messages.map((each) => each.toString('hex')));
    }),
  );
});

test('a length goes before an ICE packet, and padding after channel data', () => {
  const hex = (pieces) => Buffer.concat(pieces).toString('hex');
  expect(hex(new IceFraming().wrap(Buffer.of(7)))).toBe('000107');
  expect(hex(new TurnFraming().wrap(writeChannelData(0x4001, Buffer.of(7))))).toBe('4001000107000000');
});

test.each([IceFraming, TurnFraming])('%o refuses another protocol from its first bytes', (Framing) => {
  for (const start of [Buffer.from('GET '), Buffer.alloc(4, 0xff)])
    expect(() => [...new Framing().read(start)]).toThrow(MalformedError);
});
