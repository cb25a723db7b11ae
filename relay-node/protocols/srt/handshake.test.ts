import { describe, expect, test } from 'vitest';
import { call, connected, PEER, recordingEnd, upTo } from '../../../test/harness/srt-link.ts';
import { HANDSHAKE_TIMEOUT_MS } from './caller.ts';
import { isHandshake, parseControl, serializeControl } from './control.ts';
import { HANDSHAKE_TYPE } from './handshake.ts';
import { DECISION_TIMEOUT_MS, MAX_PENDING_REQUESTS } from './listener.ts';
import { REJECTION } from './rejection.ts';

const passphrase = 'correct horse battery';
const names = (end) => end.rejections.map(({ name }) => name);
const lastFrom = (link, name) => link.sent.findLast(({ from }) => from === name).datagram;

function changed(datagram, change) {
  const { handshake } = parseControl(datagram);
  const control = { type: 'handshake', handshake: { ...handshake, ...change(handshake) } };
  return serializeControl(control, datagram.readUInt32BE(8), datagram.readUInt32BE(12));
}

/** Applies `edit` to the conclusions that one end sends. */
const editing = (name, edit) => (datagram, from) =>
  from === name && isHandshake(datagram) && parseControl(datagram).handshake.type === HANDSHAKE_TYPE.conclusion
    ? edit(datagram)
    : datagram;
const setting = (change) => (datagram) => changed(datagram, change);
const appending = (type, word) => (datagram) => Buffer.concat([datagram, Buffer.of(0, type, 0, 1), Buffer.from(word)]);

describe('a listener', () => {
  test.each(['', 'a', '#!::r=live/é,m=publish', 'x'.repeat(512)])('passes on streamid %# unchanged', (streamId) => {
    const link = call({ streamId });
    link.run(50);
    expect(link.requests).toMatchObject([{ streamId, peer: PEER, isEncrypted: false }]);
  });

  test('makes one connection of a caller that repeats itself before and after acceptance', () => {
    const link = call();
    link.run(2_000);
    link.loss = 1;
    link.accept();
    link.run(600);
    link.loss = 0;
    link.run(300);
    const startMs = link.nowMs;
    link.stream([link.a, link.b], 1, { intervalMs: 200 });
    expect(link.requests).toHaveLength(1);
    for (const end of [link.a, link.b]) expect(end.deliveredAtMs[0] - startMs).toBeCloseTo(130);
  });

  test('may send before the caller has its response', () => {
    const link = call({ latencyMs: 500 });
    link.run(50);
    link.loss = 1;
    link.accept();
    link.loss = 0;
    link.stream([link.b], 200);
    link.run(600);
    expect(link.a.received).toEqual(upTo(200));
  });

  test.each([
    [80, 300],
    [300, 80],
  ])('agrees on the greater of %i and %i ms', (callerMs, listenerMs) => {
    const link = connected({ latencyMs: callerMs }, {}, { latencyMs: listenerMs });
    for (const { connection } of [link.a, link.b]) {
      expect(connection.statistics).toMatchObject({ send: { latencyMs: 300 }, receive: { latencyMs: 300 } });
    }
  });

  test.each([
    [REJECTION.forbidden, 'forbidden'],
    [2_007, 'unknown'],
  ])('repeats rejection %i if it is lost, and keeps to it', (code, name) => {
    const link = call();
    link.run(50);
    link.loss = 1;
    link.requests[0].reject(code);
    link.loss = 0;
    expect(link.accept()).toEqual({ code, name });
    link.run(500);
    expect(link.a.rejections).toEqual([{ code, name }]);
    expect(link.requests).toHaveLength(1);
  });

  test.each([
    [passphrase, 'some other passphrase', 'badSecret'],
    [passphrase, undefined, 'unsecure'],
    [undefined, passphrase, 'unsecure'],
  ])('rejects passphrase %s when it has %s', (callers, listeners, name) => {
    const link = call({ passphrase: callers });
    link.run(50);
    expect(link.accept({ passphrase: listeners }).name).toBe(name);
    link.run(50);
    expect(names(link.a)).toEqual([name]);
  });

  const streamFlag = ({ extensions: { capabilities } }) => ({
    extensions: { capabilities: { ...capabilities, flags: 0x40 } },
  });
  test.each([
    ['version', 'version 4', setting(() => ({ version: 4, extensions: {} }))],
    ['rogue', 'rendezvous', setting(() => ({ type: HANDSHAKE_TYPE.waveAHand, cookie: 0 }))],
    ['rogue', 'invalid', setting(() => ({ mtuBytes: 40 }))],
    ['messageApi', 'file mode', setting(streamFlag)],
    ['congestion', 'file mode', appending(6, 'elif')],
    ['filter', 'packet filters', appending(7, '\0cef')],
    ['group', 'bonding', appending(8, '\0\0\0\0')],
  ])('answers %s for %s', (name, detail, edit) => {
    const link = call({}, { alter: editing('a', edit) });
    link.run(100);
    expect(names(link.a)).toEqual([name]);
    expect(link.refusals).toEqual([expect.stringContaining(detail)]);
    expect(link.requests).toEqual([]);
  });

  test('ignores a cookie from another address, or an old one', () => {
    const link = call({}, { alter: editing('a', () => undefined) });
    link.run(50);
    link.listener.receive(lastFrom(link, 'a'), { ...PEER, port: 1 }, 50);
    link.listener.receive(lastFrom(link, 'a'), PEER, 120_000);
    expect(link.requests).toEqual([]);
    link.listener.receive(lastFrom(link, 'a'), PEER, 119_000);
    expect(link.requests).toHaveLength(1);
  });

  test('takes a connection’s packets only from its address', () => {
    const link = connected();
    link.a.connection.close();
    expect(link.listener.receive(lastFrom(link, 'a'), { ...PEER, address: '127.0.0.2' }, 99)).toBeUndefined();
    expect(link.b.closed).toEqual([]);
    expect(link.listener.receive(lastFrom(link, 'a'), PEER, 99)).toBe(link.b.connection);
  });

  test('does not take a late handshake of a closed connection for a new caller', () => {
    const link = connected();
    link.b.connection.close();
    link.listener.receive(lastFrom(link, 'a'), PEER, 3_000);
    expect(link.requests).toHaveLength(1);
  });

  test('bounds the callers that await a decision, in number and in time', () => {
    const link = call();
    link.run(50);
    const callAs = (socketId, nowMs) =>
      link.listener.receive(
        changed(lastFrom(link, 'a'), () => ({ socketId })),
        PEER,
        nowMs,
      );
    for (const index of upTo(MAX_PENDING_REQUESTS)) callAs(2 ** 30 + index, 50);
    expect([link.requests.length, link.refusals.length]).toEqual([MAX_PENDING_REQUESTS, 1]);
    callAs(2 ** 31, 50 + DECISION_TIMEOUT_MS);
    expect(link.requests).toHaveLength(MAX_PENDING_REQUESTS + 1);
    expect(link.requests[0].accept({}, recordingEnd().events, 50 + DECISION_TIMEOUT_MS).name).toBe('timeout');
  });
});

describe('a caller', () => {
  test('gives up when nobody answers', () => {
    const link = call({}, { loss: 1 });
    link.run(HANDSHAKE_TIMEOUT_MS + 1);
    expect(names(link.a)).toEqual(['timeout']);
    expect(link.a.timed.deadlineMs).toBeUndefined();
  });

  test('refuses a listener of version 4', () => {
    const link = call({}, { alter: setting(() => ({ version: 4 })) });
    link.run(100);
    expect(names(link.a)).toEqual(['version']);
  });

  test('hangs up on a listener that would do without encryption', () => {
    const withoutKeys = setting(({ extensions }) => ({ extensions: { ...extensions, keyMaterial: undefined } }));
    const link = connected({ passphrase }, { alter: editing('b', withoutKeys) });
    link.run(50);
    expect([names(link.a), link.b.closed]).toEqual([['unsecure'], ['shutdown']]);
  });

  test.each([{ streamId: 'é'.repeat(257) }, { latencyMs: 65_536 }])('refuses option %# as out of range', (options) => {
    expect(() => call(options)).toThrow(RangeError);
  });
});
