import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { agreed, call } from '../../../test/harness/srt-link.ts';
import { unlessMalformed } from '../malformed.ts';
import { serializeControl } from './control.ts';
import { generateKeys, serializeKeyMaterial } from './key-material.ts';
import { MAX_RECEIVE_PACKETS } from './receiver.ts';

const passphrase = 'correct horse battery';
const keys = generateKeys(passphrase, 16);
const word = fc.oneof(fc.nat(40), fc.nat(2 ** 32 - 1), fc.constantFrom(2 ** 30, 2 ** 31 - 1, 2 ** 31, 2 ** 31 + 3));
const damage = fc.record({
  edits: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
  length: fc.option(fc.nat(160), { freq: 2 }),
});

function damaged(original, { edits, length }) {
  const datagram = Buffer.concat([original], length ?? original.length);
  for (const [at, byte] of edits) datagram[at % datagram.length] = byte;
  return datagram;
}

function fromWords(words) {
  const bytes = Buffer.alloc(4 * words.length);
  for (const [index, value] of words.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

const controlWord = fc.oneof(
  fc.constantFrom(0, 1, 2, 3, 4, 6, 7, 8).map((type) => 2 ** 31 + type * 2 ** 16),
  fc.constantFrom(0xffff_0003, 0xffff_0004),
);
const keyRequest = serializeControl({ type: 'keyRequest', keyMaterial: serializeKeyMaterial(keys) }, 0, 1);
const hostileDatagram = fc.oneof(
  fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)),
  damage.map((how) => damaged(keyRequest, how)),
  ...[word, controlWord].map((firstWord) => ({
    weight: 4,
    arbitrary: fc
      .tuple(firstWord, fc.oneof(word, fc.constant(0xc800_0001)), word, fc.array(word, { maxLength: 8 }))
      .map(([first, second, timestamp, rest]) => fromWords([first, second, timestamp, 1, ...rest])),
  })),
);

test('a connection drops hostile datagrams or calls them malformed, and stays within its bounds', async () => {
  const property = fc.property(
    fc.boolean(),
    fc.array(hostileDatagram, { size: 'medium', maxLength: 25 }),
    (isEncrypted, datagrams) => {
      const link = agreed({ keys: isEncrypted ? keys : undefined }, { loss: 0.2 });
      for (const datagram of datagrams) {
        link.stream([link.a, link.b], 1);
        unlessMalformed(() => link.a.receive(datagram, link.nowMs));
        expect(link.a.connection.statistics.receive.bufferedPackets).toBeLessThanOrEqual(MAX_RECEIVE_PACKETS);
      }
      link.run(1_200);
      expect(link.a.connection.statistics.send.bufferedPackets).toBe(0);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

test('a damaged handshake ends in a connection or a rejection, never an exception', async () => {
  const property = fc.property(fc.nat(3), damage, (target, how) => {
    let count = 0;
    const link = call({ passphrase, streamId: 'live/cam' });
    const { a, b } = link;
    for (const end of [a, b]) {
      const { receive } = end;
      end.receive = (datagram, nowMs) =>
        unlessMalformed(() => receive(count++ === target ? damaged(datagram, how) : datagram, nowMs));
    }
    link.run(300);
    if (link.requests.length > 0) link.accept({ passphrase });
    link.run(5_000);
    expect(a.rejections.length + (a.connection ? 1 : 0)).toBe(1);
  });
  await fc.assert(property, { seed: 1, numRuns: 120 });
});
