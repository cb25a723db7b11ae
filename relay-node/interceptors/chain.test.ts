import { expect, test, vi } from 'vitest';
import { rigChain } from '../../test/harness/chain.ts';
import { AttributeKey } from './attributes.ts';
import { InterceptorRegistry } from './registry.ts';

const only = (factory) => ({ registry: new InterceptorRegistry().add('mine', factory) });

test('interceptors see packets in the order of the registry, and pass attributes along', () => {
  const TRAIL = new AttributeKey('trail');
  const seen = [];
  const marking = (name) => () => ({
    bindIncomingRtp: (_, next) => (packet, attributes) => {
      seen.push(attributes.get(TRAIL));
      next(packet, attributes.set(TRAIL, name));
    },
  });
  const registry = new InterceptorRegistry().add('a', marking('a')).add('c', marking('c')).add('x', marking('x'));
  const { receive, rtp } = rigChain('publish', {
    registry: registry.add('b', marking('b'), { before: 'c' }).remove('x'),
  });
  receive(1);
  expect([seen, rtp.length]).toEqual([[undefined, 'a', 'b'], 1]);
  expect(() => registry.add('a', marking('a'))).toThrow('already named "a"');
  expect(() => registry.remove('z')).toThrow('there are a, b, c');
});

test('every bind has its unbind, close comes last and once, and timers stop', () => {
  const calls = [];
  const { chain } = rigChain(
    'publish',
    only((session) => {
      session.every(10, () => calls.push('tick'));
      return new Proxy({}, { get: (_, name) => () => void calls.push(name) });
    }),
  );
  vi.advanceTimersByTime(10);
  chain.close();
  chain.close();
  expect(calls).toEqual([
    ...['bindIncomingRtcp', 'bindOutgoingRtcp', 'bindIncomingRtp', 'tick'],
    ...['unbindIncomingRtp', 'unbindOutgoingRtcp', 'unbindIncomingRtcp', 'close'],
  ]);
  expect(vi.getTimerCount()).toBe(0);
});

test('a viewer leaves the batched path only if an interceptor returns a handler of its own', () => {
  expect(rigChain('play').first).toBeUndefined();
  expect(
    rigChain(
      'play',
      only(() => ({ bindOutgoingRtp: (_, next) => next })),
    ).first,
  ).toBeUndefined();
  expect(
    rigChain(
      'play',
      only(() => ({ bindOutgoingRtp: (_, next) => (packet) => next(packet) })),
    ).first,
  ).toBeTypeOf('function');
});

test('a packet that is held back past its unbinding goes nowhere', () => {
  const holding = () => ({
    bindIncomingRtp: (_, next) => (packet, attributes) => setTimeout(next, 10, packet, attributes),
  });
  const { chain, stream, receive, rtp } = rigChain('publish', only(holding));
  receive(1);
  vi.advanceTimersByTime(10);
  receive(2);
  chain.unbind(stream);
  vi.advanceTimersByTime(10);
  expect(rtp.map(({ sequenceNumber }) => sequenceNumber)).toEqual([1]);
});

const boom = () => {
  throw new Error('boom');
};

test.each([
  ['its factory', boom],
  ['a bind', () => ({ bindIncomingRtp: boom })],
  ['an RTP handler', () => ({ bindIncomingRtp: () => boom })],
  ['an async handler', () => ({ bindIncomingRtp: () => async () => boom() })],
  ['an RTCP handler', () => ({ bindIncomingRtcp: () => boom, close: boom })],
  ['a task', (session) => session.every(10, boom)],
])('an exception in %s is reported once, under its name, and stops the chain', async (_, factory) => {
  const { chain, receive, rtp, failures } = rigChain('publish', only(factory));
  receive(1);
  chain.receiveRtcp([]);
  await vi.advanceTimersByTimeAsync(50);
  receive(2);
  expect(failures).toEqual(['mine']);
  expect(rtp.filter(({ sequenceNumber }) => sequenceNumber === 2)).toEqual([]);
});
