import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { MAX_EVENTS_PER_MESSAGE } from '../../shared/link.ts';
import { DropCounter } from '../net/drop-counter.ts';
import { EventOutbox, MAX_UNSENT_EVENTS, RESEND_MS } from './event-outbox.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

test('events are sent again until they are acknowledged, one message at a time', () => {
  const outbox = new EventOutbox(new DropCounter());
  const messages = [];
  outbox.add({ type: 'a' });
  outbox.start((events) => messages.push(events));
  outbox.add({ type: 'b' });
  vi.advanceTimersByTime(RESEND_MS);
  outbox.acknowledge(messages[0][0].id);
  outbox.acknowledge(messages[0][0].id);
  vi.advanceTimersByTime(RESEND_MS - 1);
  outbox.acknowledge(messages[1][1].id);
  expect(messages.map((events) => events.map(({ type }) => type).join(''))).toEqual(['a', 'ab', 'b']);
  expect(vi.getTimerCount()).toBe(0);
});

test('without a link the newest are kept, and the rest counted', () => {
  const drops = new DropCounter();
  const outbox = new EventOutbox(drops);
  for (let n = 0; n < MAX_UNSENT_EVENTS + 3; n++) outbox.add({ type: `${n}` });
  const send = vi.fn();
  outbox.start(send);
  const [[events]] = send.mock.calls;
  expect([events.length, events[0].type, drops.totals()]).toEqual([
    MAX_EVENTS_PER_MESSAGE,
    '3',
    { 'event-overflow': 3 },
  ]);
});
