// The two ends of a hop, on simulated time.
import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../test/harness/lossy-link.ts';
import { uint } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { ChildEnd, MAX_REPAIR_MS, MAX_UPWARD_BYTES } from './child-end.ts';
import { MAX_DATAGRAM_BYTES, TYPE, typeOf } from './datagram.ts';
import { MAX_MESSAGE_BYTES, MessageJoiner } from './framing.ts';
import { MAX_SILENCE_MS, TICK_MS } from './liveness.ts';
import { ParentEnd } from './parent-end.ts';
import { Receiver } from './receiver.ts';
import { MAX_WAITING_BYTES, PACE, Sender } from './sender.ts';
import { MAX_GAPS, MAX_SEGMENT_BYTES, readSignal, STAMP_RANGE, WINDOW_SEGMENTS } from './signals.ts';

const HOP = { id: '01'.repeat(8), key: '02'.repeat(32) };

/** `net` may be changed at any time. Only the path "door" leads to the parent, and only `net.address` back. */
function simulate({ seed = 1, childHop = HOP, ...settings } = {}) {
  const random = seededRandom(seed);
  const net = { delayMs: 5, loss: 0, jitterMs: 0, duplicates: 0, address: 'child', drops: () => false, ...settings };
  const seen = { messages: [], replies: [], arrivalsMs: [], up: [], down: [], connections: 0, keyframeRequests: 0 };
  const endings = { parent: [], child: [] };
  const inFlight = new Map();
  // The parent's stamps wrap soon after the start.
  let nowMs = STAMP_RANGE - 2_000;

  function carry(direction, datagrams, isReachable, deliver) {
    for (const datagram of datagrams) {
      seen[direction].push(datagram);
      if (!isReachable || random() < net.loss || net.drops(datagram, direction)) continue;
      for (let copies = random() < net.duplicates ? 2 : 1; copies > 0; copies--) {
        const atMs = nowMs + net.delayMs + Math.floor(random() * net.jitterMs);
        if (!inFlight.has(atMs)) inFlight.set(atMs, []);
        inFlight.get(atMs).push(() => deliver(datagram));
      }
    }
  }

  const parent = new ParentEnd(HOP, {
    onDatagrams: (datagrams, path) =>
      carry('down', datagrams, path === net.address, (datagram) => hop.child.receive(datagram, 'door', nowMs)),
    mayConnect: () => true,
    onConnected: () => seen.connections++,
    onViewers: (viewers) => Object.assign(seen, { viewers }),
    onKeyframeRequest: () => seen.keyframeRequests++,
    onMessage: (message) => seen.replies.push(message),
    onEnded: (ending) => endings.parent.push(ending),
  });
  const childEvents = {
    onDatagrams: (datagrams, path) =>
      carry('up', datagrams, path === 'door', (datagram) => parent.receive(datagram, net.address, nowMs)),
    onMessage(message) {
      seen.messages.push(message);
      seen.arrivalsMs.push(nowMs);
    },
    onEnded: (ending) => endings.child.push(ending),
  };
  const hop = {
    ...{ net, seen, endings, parent, random },
    nowMs: () => nowMs,
    call: () => Object.assign(hop, { child: new ChildEnd(childHop, ['nowhere', 'door'], childEvents, nowMs) }),
    send: (message) => parent.send([message], nowMs),
    stall(forMs) {
      nowMs += forMs;
      inFlight.clear();
    },
    run(forMs) {
      for (const endMs = nowMs + forMs; nowMs < endMs; ) {
        for (const deliver of inFlight.get(++nowMs) ?? []) deliver();
        inFlight.delete(nowMs);
        if (nowMs % TICK_MS === 0) for (const end of [parent, hop.child]) end.advance(nowMs);
      }
      return hop;
    },
  };
  return hop.call();
}

const connected = (settings) => simulate(settings).run(1_000);
const isSame = (got, sent) => got.length === sent.length && got.every((message, at) => message.equals(sent[at]));

describe('the channel', () => {
  test('delays nothing and repeats nothing while nothing is lost', () => {
    const hop = connected();
    const [before, sentAtMs, message] = [hop.seen.down.length, hop.nowMs(), randomBytes(100 * MAX_SEGMENT_BYTES - 4)];
    hop.send(message);
    hop.run(500);
    expect(isSame(hop.seen.messages, [message])).toBe(true);
    expect(hop.seen.arrivalsMs).toEqual([sentAtMs + hop.net.delayMs]);
    const media = hop.seen.down.slice(before).filter(({ length }) => length > 100);
    expect(media.map(({ length }) => length)).toEqual(Array(100).fill(MAX_DATAGRAM_BYTES));
    expect(media.some((datagram) => datagram.includes(message.subarray(100, 116)))).toBe(false);
  });

  test.each([1, 2, 3])(
    'is whole with a tenth lost each way, 100 ms round, reordering and repeats (seed %i)',
    (seed) => {
      const hop = connected({ seed, loss: 0.1, delayMs: 45, jitterMs: 10, duplicates: 0.05 });
      const [sent, sentAtMs] = [[], []];
      for (let frame = 0; frame < 300; frame++) {
        sent.push(randomBytes(frame % 60 === 0 ? 100_000 : 1 + Math.floor(hop.random() * 18_000)));
        sentAtMs.push(hop.nowMs());
        hop.send(sent.at(-1));
        hop.run(33);
      }
      hop.run(1_000);
      expect(hop.endings).toEqual({ parent: [], child: [] });
      expect(isSame(hop.seen.messages, sent)).toBe(true);
      const delaysMs = hop.seen.arrivalsMs.map((atMs, at) => atMs - sentAtMs[at]).sort((a, b) => a - b);
      expect(delaysMs.at(-1)).toBeLessThan(800);
      expect(Buffer.concat(hop.seen.down).length / Buffer.concat(sent).length).toBeLessThan(1.35);
    },
  );

  test('finds a lost last message without waiting for another', () => {
    const hop = connected();
    hop.net.loss = 1;
    hop.send(Buffer.from('last'));
    hop.net.loss = 0;
    expect(hop.run(55).seen.messages.map(String)).toEqual(['last']);
  });

  test('paces a large message', () => {
    const hop = connected();
    const [before, message] = [hop.seen.down.length, randomBytes(2_000_000)];
    hop.send(message);
    expect(hop.seen.down.length - before).toBe(PACE.burstSegments);
    expect(hop.run(50).seen.down.length - before).toBeLessThanOrEqual(PACE.burstSegments + 50 * PACE.segmentsPerMs);
    expect(isSame(hop.run(100).seen.messages, [message])).toBe(true);
  });

  test('carries viewers and keyframe requests up through loss, each request once', () => {
    const hop = connected();
    hop.net.loss = 0.5;
    hop.child.viewers = 70_000;
    hop.child.requestKeyframe();
    expect(hop.run(900).seen).toMatchObject({ viewers: 70_000, keyframeRequests: 1 });
  });

  test("carries the child's messages up in order through loss, beside the parent's", () => {
    const hop = connected({ loss: 0.2, jitterMs: 20, duplicates: 0.1 });
    const messages = [1, 250_000, 30, 5_000].map((size) => randomBytes(size));
    for (const message of messages) {
      hop.child.send([message], hop.nowMs());
      hop.send(message);
    }
    const { seen, endings } = hop.run(3_000);
    expect([isSame(seen.replies, messages), isSame(seen.messages, messages)]).toEqual([true, true]);
    expect(endings).toEqual({ parent: [], child: [] });
  });

  test("refuses the child's message while too much is on its way up, and stays", () => {
    const hop = connected();
    const send = (size) => hop.child.send([Buffer.alloc(size)], hop.nowMs());
    expect([send(MAX_UPWARD_BYTES), send(1)]).toEqual([true, false]);
    hop.run(500);
    expect([send(2), hop.run(100).seen.replies.map(({ length }) => length)]).toEqual([true, [MAX_UPWARD_BYTES, 2]]);
  });

  test('follows a child whose NAT gives it another port', () => {
    const hop = connected();
    hop.net.address = 'elsewhere';
    hop.send(Buffer.from('moved'));
    expect(hop.run(300).seen.messages.map(String)).toEqual(['moved']);
  });
});

describe('the end of a hop', () => {
  test('comes to both after a second of silence', () => {
    const hop = connected();
    hop.net.loss = 1;
    expect(hop.run(MAX_SILENCE_MS - 150).endings).toEqual({ parent: [], child: [] });
    expect(hop.run(200).endings).toMatchObject({ parent: [{ isFinal: false }], child: [{ isFinal: false }] });
  });

  test('does not come of a stall of the process', () => {
    const hop = connected();
    hop.stall(10_000);
    expect(hop.run(2_000).endings).toEqual({ parent: [], child: [] });
  });

  test('comes of a gap that cannot be repaired', () => {
    const hop = connected({ drops: ({ length }) => length > 1_000 });
    hop.send(randomBytes(2_000));
    expect(hop.run(MAX_REPAIR_MS - 50).endings.child).toEqual([]);
    expect(hop.run(100).endings).toMatchObject({ child: [{ cause: 'a loss was not repaired' }], parent: [{}] });
  });

  test.each([
    ['parent', 'child'],
    ['child', 'parent'],
  ])('is known at once when the %s says goodbye', (closing, other) => {
    const hop = connected();
    hop[closing].close();
    expect(hop.run(hop.net.delayMs).endings).toMatchObject({ [closing]: [], [other]: [{ isFinal: true }] });
  });

  test('comes when too much waits to be sent', () => {
    const hop = connected();
    const megabyte = Buffer.alloc(2 ** 20);
    for (let bytes = 0; bytes <= MAX_WAITING_BYTES + 2 ** 21; bytes += megabyte.length) hop.send(megabyte);
    expect(hop.run(TICK_MS).endings.parent).toEqual([{ cause: 'the child cannot keep up', isFinal: false }]);
  });

  test('may be followed by a new call, under other keys', () => {
    const hop = connected();
    const old = [...hop.seen.down];
    hop.call().run(100).send(Buffer.from('again'));
    expect(hop.run(100).seen).toMatchObject({ connections: 2, messages: [Buffer.from('again')] });
    expect(old.filter((datagram) => hop.child.receive(datagram, 'door', hop.nowMs()))).toEqual([]);
  });
});

describe('what is not authentic', () => {
  test('gets no answer with the wrong key', () => {
    const { seen } = connected({ childHop: { ...HOP, key: '03'.repeat(32) } });
    expect(seen.up.length).toBeGreaterThan(5);
    expect(seen).toMatchObject({ down: [], connections: 0 });
  });

  test('is refused with any byte changed, cut short, reflected or made up', () => {
    const hop = connected();
    const [call] = hop.seen.up;
    hop.net.loss = 1;
    hop.send(Buffer.from('secret'));
    const segment = hop.seen.down.at(-1);
    const report = hop.run(100).seen.up.at(-1);
    const spoil = (datagram) =>
      Array.from(datagram, (byte, at) => [datagram.subarray(0, at), Buffer.from(datagram).fill(byte ^ 1, at, at + 1)]);
    const junk = Array.from({ length: 100 }, (_, length) =>
      Buffer.concat([report.subarray(0, 10), randomBytes(length)]),
    );
    const taken = (end, datagrams) => datagrams.flat(2).filter((datagram) => end.receive(datagram, 'x', hop.nowMs()));
    const answers = hop.seen.down.length;
    expect(taken(hop.parent, [spoil(call), spoil(report), junk, hop.seen.down])).toEqual([]);
    expect(taken(hop.child, [spoil(segment), junk, hop.seen.up])).toEqual([]);
    expect(hop.seen.down).toHaveLength(answers);
    expect(taken(hop.child, [segment, segment])).toEqual([segment]);
    expect(taken(hop.parent, [report, report])).toEqual([report]);
  });

  test('a recording of an earlier connection starts none, and is answered with no more than it sent', () => {
    const hop = connected();
    const recorded = [...hop.seen.up];
    hop.call().run(100);
    const before = hop.seen.down.length;
    for (const datagram of recorded) hop.parent.receive(datagram, 'victim', hop.nowMs());
    const calls = recorded.filter((datagram) => typeOf(datagram) === TYPE.call);
    expect(hop.seen.down.slice(before).map(({ length }) => length)).toEqual(calls.map(({ length }) => length));
    hop.send(Buffer.from('undisturbed'));
    expect(hop.run(20).seen).toMatchObject({ connections: 2, messages: [Buffer.from('undisturbed')] });
  });
});

describe('a peer that has the key', () => {
  test('cannot make the child hold more than a window or a message', () => {
    expect(() => new Receiver().expect(WINDOW_SEGMENTS + 1, 0)).toThrow(MalformedError);
    for (const length of [0, MAX_MESSAGE_BYTES + 1])
      expect(() => new MessageJoiner().add(uint(4, length))).toThrow(MalformedError);
  });

  test('cannot make a report outgrow a datagram', () => {
    const receiver = new Receiver();
    for (let sequence = 1; sequence < 2_000; sequence += 2) {
      receiver.expect(sequence, 0);
      receiver.add(sequence, Buffer.of(0));
    }
    expect(receiver.gaps()).toHaveLength(MAX_GAPS);
  });

  test('cannot make the parent keep more than a window, or repair what it never sent', () => {
    const sender = new Sender();
    const segmentsAt = (nowMs) => sender.take(nowMs).filter(({ is }) => is === 'segment').length;
    sender.write([Buffer.alloc(MAX_MESSAGE_BYTES)]);
    let sent = 0;
    for (let nowMs = 0; nowMs < 2_000; nowMs += TICK_MS) sent += segmentsAt(nowMs);
    expect(sent).toBe(WINDOW_SEGMENTS);
    const gaps = Array(MAX_GAPS).fill({ first: WINDOW_SEGMENTS - 2, count: 65_535 });
    sender.receive({ acknowledged: 0, gaps, echo: 2_000 }, 2_000);
    expect(segmentsAt(2_000)).toBe(2);
  });

  test('may send kinds and fields of a later release', () => {
    expect(readSignal(Buffer.of(200, 1, 2))).toBeUndefined();
    expect(readSignal(Buffer.of(3, 1, 9, 9))).toEqual({ is: 'goodbye', isFinal: true });
    expect(() => readSignal(Buffer.of(2, 1))).toThrow(MalformedError);
  });
});
