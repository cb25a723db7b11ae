import { randomBytes } from 'node:crypto';
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_DATA_MESSAGE_BYTES } from '../../../shared/messages.ts';
import { sctpLink } from '../../../test/harness/sctp-link.ts';
import { MalformedError, unlessMalformed } from '../malformed.ts';
import { MAX_STREAMS_IN_USE } from './association.ts';
import { crc32c } from './checksum.ts';
import { CHUNK, COMMON_HEADER_BYTES, MAX_FRAGMENT_BYTES, MAX_PACKET_BYTES } from './chunks.ts';
import { parsePacket } from './parse.ts';
import { RECEIVE_WINDOW_BYTES } from './receiver.ts';

const BAD_NET = { loss: 0.1, jitterMs: 30, duplicates: 0.05 };
const SEEDS = [1, 2, 3, 4, 5];
const connected = (settings) => sctpLink(settings).connect();
const isSame = (got, sent) => got.length === sent.length && got.every((message, at) => message.equals(sent[at]));
const chunksIn = (packets, wanted) =>
  packets.flatMap((packet) => parsePacket(Buffer.from(packet)).chunks).filter(({ type }) => type === wanted);
const isIdle = ({ client, server }) => [client, server].every(({ association }) => association.deadlineMs === Infinity);

/** Each is its number throughout, so one that was joined wrongly shows. */
const numbered = (count, sizeOf) => Array.from({ length: count }, (_, number) => Buffer.alloc(sizeOf(number), number));

/** At intervals, from the client. Returns the numbers that came, having checked that each message is whole. */
function trickle(link, settings, messages) {
  const [channel] = link.pair('a', settings);
  link.run(5_000);
  for (const message of messages) {
    link.client.send(channel, message);
    link.run(50);
  }
  const got = link.run(120_000).server.got('a');
  expect(got.filter((message) => !message.equals(messages[message[0]]))).toEqual([]);
  return got.map(([number]) => number);
}

test('the checksum is that of RFC 3720 B.4', () => {
  const rising = Buffer.from(Array.from({ length: 32 }, (_, at) => at));
  expect([Buffer.alloc(32), rising, Buffer.from('123456789')].map(crc32c)).toEqual([
    0x8a9136aa, 0x46dd794e, 0xe3069283,
  ]);
});

describe('opening', () => {
  test.for(SEEDS)('it connects though a third is lost, and when both ends begin (seed %i)', (seed) => {
    for (const isMutual of [false, true]) {
      const link = sctpLink({ seed, loss: 0.3, jitterMs: 50 });
      if (isMutual) link.server.association.connect();
      expect(link.connect().pair('a')[1]).toMatchObject({ label: 'a' });
    }
  });

  test("a channel's settings reach the peer, and the ends' ids do not collide", () => {
    const { client, server, run } = connected();
    const settings = [{ isOrdered: false, maxRetransmits: 0 }, { maxLifetimeMs: 250, protocol: 'räw' }, {}];
    const opened = settings.map((each) => client.open('ä', each));
    const back = server.open('b');
    run(1_000);
    expect([...opened, back].map(({ id }) => id)).toEqual([0, 2, 4, 1]);
    expect(server.all('opened').map(({ channel }) => channel)).toEqual(opened);
    expect(client.all('opened').map(({ channel }) => channel)).toEqual([back]);
  });

  test('a message on a new unordered channel does not overtake its opening', () => {
    const link = connected();
    const channel = link.client.open('a', { isOrdered: false });
    link.net.loss = 1;
    link.run(1).net.loss = 0;
    link.client.send(channel, 'first');
    expect(link.run(5_000).server.events.map(({ is }) => is)).toEqual(['opened', 'message']);
  });

  test('at rest it has no timer and sends nothing', () => {
    const link = connected();
    link.pair('a');
    const { length } = link.run(1_000).server.packets;
    expect([isIdle(link), link.run(600_000).server.packets.length]).toEqual([true, length]);
  });
});

describe('reliable channels', () => {
  test('text and binary keep their kind, also when they are empty', () => {
    const link = connected();
    const messages = ['grüß', '', Buffer.of(0), Buffer.alloc(0)];
    const [channel] = link.pair('a');
    for (const message of messages) link.client.send(channel, message);
    expect(link.run(1_000).server.got('a')).toEqual(messages);
  });

  test.for(SEEDS)('every size comes whole and in order, both ways over a bad link (seed %i)', (seed) => {
    const link = connected({ seed, ...BAD_NET });
    const sizes = [1, 2, 3, MAX_FRAGMENT_BYTES, MAX_FRAGMENT_BYTES + 1, MAX_DATA_MESSAGE_BYTES, 5, 20_000];
    const messages = sizes.map((size) => randomBytes(size));
    const channels = link.pair('a');
    const ends = [link.client, link.server];
    for (const [side, end] of ends.entries()) for (const message of messages) end.send(channels[side], message);
    link.run(300_000);
    expect(ends.map((end) => isSame(end.got('a'), messages))).toEqual([true, true]);
    expect(link.client.lost).toBeGreaterThan(10);
    expect(Math.max(...link.client.packets.map(({ length }) => length))).toBe(MAX_PACKET_BYTES);
    expect(isIdle(link)).toBe(true);
  });

  test('unordered messages overtake a loss, and each comes once', () => {
    const messages = numbered(200, (number) => 1 + 20 * number);
    const numbers = trickle(connected(BAD_NET), { isOrdered: false }, messages);
    expect(numbers).not.toEqual([...messages.keys()]);
    expect(numbers.toSorted((a, b) => a - b)).toEqual([...messages.keys()]);
  });

  test('order holds across the wrap of the stream sequence number', () => {
    const link = connected({ loss: 0.02, jitterMs: 10 });
    const [channel] = link.pair('a');
    for (let number = 0; number < 66_000; number++) {
      link.client.send(channel, `${number}`);
      if (number % 1_000 === 999) link.run(5_000);
    }
    const got = link.run(60_000).server.got('a');
    expect([got.length, got.findIndex((text, at) => text !== `${at}`)]).toEqual([66_000, -1]);
  });

  test('a loss on one channel, or its backlog, does not hold up another', () => {
    const link = connected();
    const [[bulk], [chat]] = [link.pair('bulk'), link.pair('chat')];
    link.net.drops = (packet) => packet.includes('never');
    link.client.send(bulk, 'never');
    link.run(1);
    for (const message of numbered(250, () => 1_000)) link.client.send(bulk, message);
    link.client.send(chat, 'hello');
    link.run(3 * link.net.delayMs);
    expect([link.server.got('bulk'), link.server.got('chat')]).toEqual([[], ['hello']]);
  });

  test('one loss among many is repaired without a timeout, and alone', () => {
    const link = connected();
    const [channel] = link.pair('a');
    const messages = numbered(30, () => MAX_FRAGMENT_BYTES);
    link.net.drops = (packet, from) => from.lost === 0 && packet.includes(messages[12]);
    for (const message of messages) link.client.send(channel, message);
    expect(isSame(link.run(390).server.got('a'), messages)).toBe(true);
    expect(chunksIn(link.client.packets, 'data')).toHaveLength(1 + messages.length + 1);
  });

  test('it fills a bottleneck without flooding it', () => {
    const link = connected({ bytesPerMs: 125 });
    const [channel] = link.pair('a');
    const startMs = link.nowMs();
    for (const message of numbered(100, () => 20_000)) link.client.send(channel, message);
    link.run(60_000, () => link.server.events.length > 100);
    expect(2_000_000 / (link.nowMs() - startMs) / 125).toBeGreaterThan(0.85);
    expect(link.client.lost / link.client.packets.length).toBeLessThan(0.04);
  });
});

describe('partly reliable channels', () => {
  const messages = numbered(200, (number) => (number % 4 === 0 ? 6_000 : 100));

  test.for(SEEDS)('without retransmissions nothing is sent twice, and the rest keeps its order (seed %i)', (seed) => {
    const link = connected({ seed, ...BAD_NET });
    const numbers = trickle(link, { maxRetransmits: 0 }, messages);
    const tsns = chunksIn(link.client.packets, 'data').flatMap(({ tsn, ppid }) => (ppid === 53 ? tsn : []));
    expect(new Set(tsns).size).toBe(tsns.length);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
    expect([numbers.length > 100, numbers.length < 195, isIdle(link)]).toEqual([true, true, true]);
  });

  test.for(SEEDS)('with a lifetime, unordered, what comes is whole and comes once (seed %i)', (seed) => {
    const link = connected({ seed, ...BAD_NET });
    const numbers = trickle(link, { isOrdered: false, maxLifetimeMs: 100 }, messages);
    expect(new Set(numbers).size).toBe(numbers.length);
    expect([numbers.length > 60, numbers.length < 195, isIdle(link)]).toEqual([true, true, true]);
  });

  test('a message is tried as often as was asked, and then holds up nothing', () => {
    const link = connected();
    const [channel] = link.pair('a', { maxRetransmits: 2 });
    link.net.drops = (packet) => packet.includes('doomed');
    link.client.send(channel, 'doomed');
    link.run(1).client.send(channel, 'next');
    expect([link.run(20_000).server.got('a'), link.client.lost]).toEqual([['next'], 3]);
  });

  test('after a break, stale messages are left out, and those of a reliable channel are not', () => {
    const link = connected();
    const channels = [link.pair('timed', { maxLifetimeMs: 500 })[0], link.pair('sure')[0]];
    link.net.loss = 1;
    for (const channel of channels) link.client.send(channel, 'x'.repeat(50_000));
    link.run(3_000).net.loss = 0;
    link.run(10_000);
    for (const channel of channels) link.client.send(channel, 'new');
    link.run(1_000);
    expect(channels.map(({ label }) => link.server.got(label).map(({ length }) => length))).toEqual([[3], [50_000, 3]]);
  });
});

describe('closing', () => {
  test.for(SEEDS)('the last messages come first, and the id can be used again (seed %i)', (seed) => {
    const link = connected({ seed, ...BAD_NET });
    for (const round of ['a', 'b', 'c']) {
      const [near, far] = link.pair(round);
      link.client.send(near, randomBytes(30_000));
      link.server.send(far, 'crossing');
      link.client.channels.close(near);
      link.run(120_000);
      expect(near.id).toBe(0);
      expect(link.server.events.splice(0).map(({ is }) => is)).toEqual(['opened', 'message', 'closed']);
    }
    expect(isIdle(link)).toBe(true);
  });

  test('both ends may close at once, and other channels go on', () => {
    const link = connected(BAD_NET);
    const [[near, far], [other]] = [link.pair('a'), link.pair('b')];
    link.client.channels.close(near);
    link.server.channels.close(far);
    link.run(60_000).client.send(other, 'still');
    expect([link.run(60_000).server.got('b'), link.pair('c')[1].id]).toEqual([['still'], near.id]);
  });

  test('what came before an abort can still be read', () => {
    const link = connected();
    const [channel] = link.pair('a');
    link.server.isReading = false;
    link.client.send(channel, 'last words');
    link.run(500).client.association.abort('done');
    link.run(500).server.isReading = true;
    expect([link.server.association.ended, link.run(1).server.got('a')]).toEqual([
      'the peer aborted it',
      ['last words'],
    ]);
  });

  test('a peer that stops answering is given up after half a minute or more', () => {
    const link = connected();
    const [channel] = link.pair('a');
    link.run(1_000).net.loss = 1;
    link.client.send(channel, 'anyone?');
    expect(link.run(30_000).client.association.ended).toBeUndefined();
    expect(link.run(30_000).client.association.ended).toBe('the peer stopped answering');
  });
});

describe('limits', () => {
  test('a reader that pauses stops the sender at its window, and loses nothing', () => {
    const link = connected();
    const [channel] = link.pair('a');
    const messages = numbered(200, () => 10_000);
    link.server.isReading = false;
    for (const message of messages) link.client.send(channel, message);
    const sentBytes = 2_000_000 - link.run(2_000).client.channels.queuedBytes();
    expect(sentBytes).toBeLessThan(1.05 * RECEIVE_WINDOW_BYTES);
    // It probes a closed window, and that does not go on for ever either.
    expect(2_000_000 - link.run(300_000).client.channels.queuedBytes()).toBeLessThan(2.1 * RECEIVE_WINDOW_BYTES);
    link.server.isReading = true;
    expect(isSame(link.run(60_000).server.got('a'), messages)).toBe(true);
  });

  test('a message over the limit is reported and dropped, even one larger than the window', () => {
    const link = connected();
    const [channel] = link.pair('a');
    for (const size of [MAX_DATA_MESSAGE_BYTES + 1, 4 * RECEIVE_WINDOW_BYTES, 1])
      link.client.send(channel, Buffer.alloc(size));
    const events = link.run(60_000).server.events.map(({ is }) => is);
    expect(events).toEqual(['opened', 'oversized', 'oversized', 'message']);
  });

  test('data on a stream that was never opened closes that stream alone', () => {
    const link = connected();
    const [channel] = link.pair('a');
    link.client.send({ id: 40, isOrdered: true }, 'stray');
    link.client.send(channel, 'fine');
    link.run(5_000);
    expect([link.server.all('stray').length, link.server.got('a')]).toEqual([1, ['fine']]);
    expect(chunksIn(link.server.packets, 'reset-request')).toMatchObject([{ streamIds: [40] }]);
  });

  test('a peer that uses too many streams is cut off', () => {
    const link = connected();
    link.client.isReading = false;
    for (let id = 0; id <= MAX_STREAMS_IN_USE; id++) link.client.send({ id, isOrdered: true }, 'x');
    expect(link.run(5_000).server.association.ended).toBe('the peer uses too many streams');
  });

  test('a packet with a wrong checksum or tag is refused, and does no harm', () => {
    const [link, other] = [connected(), connected()];
    const [channel] = link.pair('a');
    other.pair('b');
    const damaged = Buffer.from(link.client.packets.at(-1)).fill(1, 20, 21);
    for (const packet of [damaged, other.client.packets.at(-1), Buffer.alloc(3)])
      expect(() => link.server.association.receive(packet, link.nowMs())).toThrow(MalformedError);
    link.client.send(channel, 'fine');
    expect(link.run(1_000).server.got('a')).toEqual(['fine']);
  });

  test('whatever is changed in good packets, it throws nothing else and comes to rest', () => {
    const edit = fc.record({ pick: fc.nat(), at: fc.nat(40), byte: fc.nat(255), type: fc.nat(20) });
    const types = Object.values(CHUNK).filter((type) => type !== CHUNK.abort && type !== CHUNK.shutdown);
    const property = fc.property(fc.array(edit, { minLength: 10, maxLength: 30 }), (edits) => {
      const link = connected({ loss: 0.2 });
      const { client, server } = link;
      const [[near, far], [brief]] = [link.pair('a', { maxRetransmits: 0 }), link.pair('b')];
      client.channels.close(brief);
      client.send(near, Buffer.alloc(8_000));
      server.send(far, Buffer.alloc(8_000));
      link.run(1_500).net.loss = 1;
      server.send(far, Buffer.alloc(8_000));
      for (const { pick, at, byte, type } of edits) {
        const packet = Buffer.from(client.packets[pick % client.packets.length]).fill(0, 8, 12);
        packet[COMMON_HEADER_BYTES] = types[type] ?? packet[COMMON_HEADER_BYTES];
        packet[COMMON_HEADER_BYTES + (at % (packet.length - COMMON_HEADER_BYTES))] = byte;
        packet.writeUInt32LE(crc32c(packet), 8);
        unlessMalformed(() => server.association.receive(packet, link.nowMs()));
        link.run(30);
      }
      expect(isIdle(link.run(600_000))).toBe(true);
    });
    fc.assert(property, { numRuns: 60 });
  });
});
