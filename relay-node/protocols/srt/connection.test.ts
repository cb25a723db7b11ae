import { describe, expect, test } from 'vitest';
import { agreed, connected, numbered, upTo } from '../../../test/harness/srt-link.ts';
import { parseControl, serializeControl } from './control.ts';
import { generateKeys } from './key-material.ts';
import { isControl, nextMessageNumber } from './packet.ts';
import { MAX_RECEIVE_PACKETS } from './receiver.ts';
import { MAX_SEND_PACKETS } from './sender.ts';

const passphrase = 'correct horse battery';
const typeOf = (datagram) => (isControl(datagram) ? parseControl(datagram).type : 'data');
const sent = (link, type) => link.sent.filter(({ datagram }) => typeOf(datagram) === type);
const losing = (isLost) => (datagram) => (isLost(datagram) ? undefined : datagram);
const isPacket = (datagram, sequenceNumber) => datagram.readUInt32BE() === sequenceNumber;

describe('delivery', () => {
  test('is one latency after arrival, whatever the jitter', () => {
    const link = agreed({}, { jitterMs: 30 });
    link.stream([link.a], 200);
    link.run(200);
    expect(link.b.received).toEqual(upTo(200));
    expect(link.b.deliveredAtMs.map(Math.round)).toEqual(upTo(200).map((index) => 2 * index + 130));
  });

  test.each([1, 2, 3])('is whole both ways with a tenth lost and a latency of four round trips (seed %i)', (seed) => {
    const link = connected({ latencyMs: 160 }, { loss: 0.1, delayMs: 20, seed });
    link.stream([link.a, link.b], 2_000);
    link.run(1_000);
    for (const end of [link.a, link.b]) {
      expect(end.received).toEqual(upTo(2_000));
      const { send, receive, rttMs } = end.connection.statistics;
      expect(rttMs).toBeCloseTo(40, 0);
      expect(receive.lost).toBeGreaterThan(150);
      expect(send.retransmitted).toBeLessThan(600);
      expect(send).toMatchObject({ packets: 2_000, dropped: 0, bufferedPackets: 0 });
    }
  });

  test.each([1, 2, 70, 299])('crosses the wraps of sequence number and timestamp %i packets in', (before) => {
    const terms = {
      initialSequenceNumber: 2 ** 31 - before,
      startMs: 2 * before - 2 ** 32 / 1_000,
      keys: generateKeys(passphrase, 16),
    };
    const link = agreed(terms, { loss: 0.1, seed: before });
    link.stream([link.a], 400);
    link.run(500);
    expect(link.b.received).toEqual(upTo(400));
    expect(link.b.deliveredAtMs.map(Math.round)).toEqual(upTo(400).map((index) => 2 * index + 130));
  });

  test('numbers messages from 1, and from 1 again after 26 bits', () => {
    expect([0, 2 ** 26 - 2, 2 ** 26 - 1].map(nextMessageNumber)).toEqual([1, 2 ** 26 - 1, 1]);
  });

  test.each([0.999, 1.001])('keeps its latency when the sender’s clock runs at %f', (clockRate) => {
    const link = agreed({}, { clockRate });
    link.stream([link.a], 1_000, { intervalMs: 200 });
    expect(Math.abs(link.b.deliveredAtMs[999] - 999 * 200 - 130)).toBeLessThan(4);
    expect(Math.abs(link.b.connection.statistics.driftMs)).toBeGreaterThan(195);
  });

  test('recovers the last packets before a pause', () => {
    const link = agreed();
    link.stream([link.a], 50);
    link.loss = 1;
    link.stream([link.a], 3, { from: 50 });
    link.loss = 0;
    link.run(300);
    expect(link.b.received).toEqual(upTo(53));
  });

  test('gives up a packet when the next is due, and says so', () => {
    const link = agreed({}, { alter: losing((datagram) => isPacket(datagram, 5)) });
    link.stream([link.a], 10);
    link.run(300);
    expect(link.b.received).toEqual([0, 1, 2, 3, 4, 6, 7, 8, 9]);
    expect(link.b.deliveredAtMs[5]).toBeCloseTo(142);
    expect(link.b.gaps).toEqual([1]);
    expect(link.a.connection.statistics.send.bufferedPackets).toBe(0);
  });

  test('resumes after an outage, and the sender asks that what it has dropped be forgotten', () => {
    const link = agreed({}, { loss: 1 });
    link.stream([link.a], 200, { intervalMs: 10 });
    link.loss = 0;
    link.stream([link.a], 50, { intervalMs: 10, from: 200 });
    link.run(200);
    expect(link.b.received.slice(-50)).toEqual(upTo(250).slice(200));
    expect(parseControl(sent(link, 'dropRequest')[0].datagram).range.first).toBe(0);
    expect(link.a.connection.statistics.send.dropped).toBeGreaterThan(90);
    expect(link.a.overflowed).toBe(0);
  });

  test('a drop request ends the NAKs, and spares packets that have come', () => {
    const link = agreed({ receiveLatencyMs: 900 }, { alter: losing((datagram) => isPacket(datagram, 1)) });
    link.stream([link.a], 3, { intervalMs: 20 });
    link.b.receive(serializeControl({ type: 'dropRequest', range: { first: 0, last: 2 } }, 0, 2), link.nowMs);
    const naks = sent(link, 'nak').length;
    link.run(1_000);
    expect(sent(link, 'nak')).toHaveLength(naks);
    expect(link.b.received).toEqual([0, 2]);
  });

  test('a burst is acknowledged lightly every 64 packets', () => {
    const link = agreed();
    link.stream([link.a], 200, { intervalMs: 0 });
    link.run(100);
    expect(sent(link, 'lightAck').map(({ datagram }) => parseControl(datagram).sequenceNumber)).toEqual([64, 128, 192]);
  });
});

describe('keys', () => {
  test.each([16, 24, 32])('of %i bytes hide the payload, and are refreshed both ways through loss', (keyBytes) => {
    const link = connected({ passphrase, keyBytes, keyRefreshPackets: 150, latencyMs: 200 }, { loss: 0.1 });
    link.stream([link.a, link.b], 700);
    link.run(500);
    for (const { received, connection } of [link.a, link.b]) {
      expect(received).toEqual(upTo(700));
      expect(connection.statistics.keyBytes).toBe(keyBytes);
      expect(connection.statistics.send.keyRefreshes).toBeGreaterThanOrEqual(3);
      expect(connection.statistics.receive.keyRefreshes).toBeGreaterThanOrEqual(3);
    }
    expect(link.sent.some(({ datagram }) => datagram.includes(numbered(7)))).toBe(false);
  });

  test('stay in use until the next is confirmed', () => {
    const alter = losing((datagram) => typeOf(datagram) === 'keyRequest');
    const link = connected({ passphrase, keyRefreshPackets: 10 }, { alter });
    link.stream([link.a], 200);
    link.run(200);
    expect(link.b.received).toEqual(upTo(200));
    expect(sent(link, 'keyRequest').length).toBeGreaterThan(1);
  });

  test('are required of every packet once agreed', () => {
    const alter = (datagram) => (isControl(datagram) ? datagram : Buffer.from(datagram).fill(0xc0, 4, 5));
    const link = connected({ passphrase }, { alter });
    link.stream([link.a], 1, { intervalMs: 500 });
    expect(link.b.received).toEqual([]);
    expect(link.b.connection.statistics.receive.undecryptable).toBeGreaterThan(0);
  });
});

describe('limits', () => {
  test('a full send buffer loses its oldest packets, and the owner is told', () => {
    const link = agreed({ peerFlowWindowPackets: 32 }, { loss: 1 });
    link.stream([link.a], MAX_SEND_PACKETS + 5, { intervalMs: 0 });
    expect(link.a.overflowed).toBe(5);
    expect(link.a.connection.statistics.send).toMatchObject({ bufferedPackets: MAX_SEND_PACKETS, overflowed: 5 });
  });

  test('a receiver with no room holds the sender back, and the owner is told when that costs packets', () => {
    const link = agreed({ receiveLatencyMs: 60_000 }, { alter: losing((datagram) => typeOf(datagram) === 'lightAck') });
    link.stream([link.a], MAX_RECEIVE_PACKETS, { intervalMs: 0.01 });
    link.run(100);
    link.stream([link.a], 100, { intervalMs: 0, from: MAX_RECEIVE_PACKETS });
    expect(link.a.connection.statistics.send.packets).toBe(MAX_RECEIVE_PACKETS + 2);
    link.loss = 1;
    link.run(1_100);
    expect(link.a.overflowed).toBe(100);
  });

  test('a packet beyond the receive buffer makes room by early delivery', () => {
    const link = agreed();
    link.stream([link.a], 3, { intervalMs: 10 });
    const far = Buffer.from(sent(link, 'data')[2].datagram);
    far.writeUInt32BE(2 ** 29);
    link.b.receive(far, link.nowMs);
    expect(link.b.received).toEqual([0, 1, 2]);
    expect(link.b.connection.statistics.receive).toMatchObject({ overflows: 1, bufferedPackets: MAX_RECEIVE_PACKETS });
  });

  test('a flood of NAKs gets a bounded number of retransmissions', () => {
    const link = agreed({}, { loss: 1 });
    link.stream([link.a], 100, { intervalMs: 0 });
    const nak = serializeControl({ type: 'nak', losses: [{ first: 0, last: 2 ** 20 }] }, 0, 1);
    for (const nowMs of upTo(1_000)) link.a.receive(nak, nowMs);
    expect(link.a.connection.statistics.send.retransmitted).toBe(264);
  });

  test('a payload must fit the MTU', () => {
    expect(() => agreed().a.connection.send(Buffer.alloc(1_457), 0)).toThrow(RangeError);
  });
});

describe('lifetime', () => {
  test('keep-alives hold an idle connection, and silence ends it', () => {
    const link = connected();
    link.run(20_000);
    expect([link.a.closed, link.b.closed]).toEqual([[], []]);
    link.loss = 1;
    link.run(5_100);
    expect([link.a.closed, link.b.closed]).toEqual([['idle'], ['idle']]);
    expect(link.b.connection.deadlineMs).toBeUndefined();
  });

  test('on a shutdown the peer delivers what it holds', () => {
    const link = connected();
    link.stream([link.a], 20);
    link.a.timed.close();
    link.a.connection.close();
    link.run(11);
    expect(link.b.received).toEqual(upTo(20));
    expect([link.a.closed, link.b.closed]).toEqual([[], ['shutdown']]);
    expect(sent(link, 'shutdown')).toHaveLength(1);
  });

  test('ending waits until the peer has played everything', () => {
    const link = agreed();
    link.stream([link.a], 20);
    link.a.connection.end(link.nowMs);
    link.run(135);
    expect([link.b.received, link.b.closed]).toEqual([upTo(20), []]);
    link.run(500);
    expect([link.a.closed, link.b.closed]).toEqual([['ended'], ['shutdown']]);
  });

  test('closing from within a delivery stops the deliveries', () => {
    const link = agreed();
    const { onPayload } = link.b.events;
    link.b.events.onPayload = (payload) => {
      onPayload(payload, 0);
      link.b.connection.close();
    };
    link.stream([link.a], 5, { intervalMs: 0 });
    link.run(500);
    expect([link.b.received, link.b.closed]).toEqual([[0], []]);
  });
});
