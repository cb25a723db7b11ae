import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { decodeMessage, relayMessageSchema } from '../../shared/link.ts';
import { NEWS_INTERVAL_MS, NewsDesk } from './news-desk.ts';
import { LEAVING_SPREAD_MS, VIEWER_COUNT_PERIOD_MS } from './session-follower.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function crowd(size, topics, stream = {}) {
  const sessions = new Map();
  const relay = { isDraining: false, isLinked: true, watchers: new Set(), messages: [] };
  const desk = new NewsDesk({
    find: (id) => sessions.get(id),
    isDraining: () => relay.isDraining,
    send: (bulletins) => relay.isLinked && relay.messages.push(bulletins) > 0,
  });
  onTestFinished(() => desk.close());
  const watch = (watcher) => relay.watchers.add(watcher) && (() => relay.watchers.delete(watcher));
  for (let count = 0; count < size; count++) {
    const id = `${count}`.padStart(16, '0');
    const layers = { watch, state: () => ({ layers: [], current: id, automatic: true }) };
    sessions.set(id, { id, stream, video: { layers, section: 0 } });
    desk.subscribe(sessions.get(id), topics);
  }
  /** The bulletins of the time that passes. */
  const pass = (durationMs = NEWS_INTERVAL_MS) => {
    vi.advanceTimersByTime(durationMs);
    return relay.messages.splice(0);
  };
  return { sessions, relay, pass };
}

test('what is the same for a crowd crosses the link once, and only when it changes', () => {
  const stream = { source: { heardAtMs: 0 }, viewersInAll: 1500 };
  const { pass } = crowd(1500, ['active', 'viewers'], stream);
  expect(pass()).toMatchObject([[{ sessionIds: { length: 1500 }, news: { active: true, viewers: 1500 } }]]);
  expect(pass(2 * VIEWER_COUNT_PERIOD_MS)).toEqual([]);
  stream.viewersInAll++;
  expect(pass(VIEWER_COUNT_PERIOD_MS)).toMatchObject([[{ news: { active: undefined, viewers: 1501 } }]]);
});

test.each([
  ['the same', ['active']],
  ['its own', ['layers']],
])('when each of many sessions has %s news, the edge can read every message', (_, topics) => {
  const messages = crowd(4100, topics).pass();
  const decoded = messages.map((bulletins) =>
    decodeMessage(relayMessageSchema, JSON.stringify({ type: 'news', bulletins })),
  );
  expect(decoded.flatMap(({ error }) => error ?? [])).toEqual([]);
  expect(new Set(messages.flat().flatMap(({ sessionIds }) => sessionIds)).size).toBe(4100);
});

test('the end of a session is told once, and nothing is left running', () => {
  const { sessions, relay, pass } = crowd(1, ['layers']);
  pass();
  for (const session of sessions.values()) session.endedBy = 'kicked';
  sessions.clear();
  expect(pass(1000)).toMatchObject([[{ news: { ended: 'kicked' } }]]);
  expect([relay.watchers.size, vi.getTimerCount()]).toEqual([0, 0]);
});

test('subscriptions do not outlast a link', () => {
  const { relay, pass } = crowd(3, ['layers']);
  relay.isLinked = false;
  pass();
  expect([relay.watchers.size, vi.getTimerCount()]).toEqual([0, 0]);
});

test('a relay that drains sends away the viewers of its copies, a few at a time, and keeps those of its own streams', () => {
  const [copied, own] = [crowd(200, [], { copy: {} }), crowd(1, [])];
  copied.relay.isDraining = true;
  own.relay.isDraining = true;
  const bulletins = copied.pass(LEAVING_SPREAD_MS + 2 * NEWS_INTERVAL_MS).flat();
  expect(bulletins.flatMap(({ news, sessionIds }) => (news.leaving ? sessionIds : []))).toHaveLength(200);
  expect(bulletins.length).toBeGreaterThan(5);
  expect(own.pass()).toEqual([]);
});
