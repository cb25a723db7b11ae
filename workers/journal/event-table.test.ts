import { DatabaseSync } from 'node:sqlite';
import { afterEach, expect, test, vi } from 'vitest';
import { EventTable, MAX_EVENTS } from './event-table.ts';

afterEach(() => vi.useRealTimers());

/** On Node's SQLite, behind as much of a Durable Object's interface as the table uses. */
function openTable() {
  const database = new DatabaseSync(':memory:');
  const statements = new Map();
  function exec(query, ...values) {
    if (query.includes('CREATE')) return database.exec(query);
    if (!statements.has(query)) statements.set(query, database.prepare(query));
    const rows = statements.get(query).all(...values);
    return Object.assign(rows, { toArray: () => [...rows], raw: () => rows.map(Object.values) });
  }
  return new EventTable({ exec });
}

const ids = (table, query) => table.endings({ limit: 500, ...query }).items.map(({ id }) => id);

test('a flood of refusals is bounded, and pushes out nothing else', () => {
  const table = openTable();
  table.add({ id: 'ended', type: 'stop', session: 'a', reason: 'deleted' });
  for (let n = 0; n <= MAX_EVENTS; n++)
    table.add({ id: `${n}`, type: 'refuse', session: `${n}`, reason: 'token-missing' });
  expect(['a', '0', '1'].flatMap((session) => ids(table, { session }))).toEqual(['ended', '1']);
  expect(table.counts()).toMatchObject([{ count: MAX_EVENTS + 1 }, { count: 1 }]);
});

test('events go after a week, and their positions are not used again', () => {
  vi.useFakeTimers();
  const table = openTable();
  table.add({ id: 'old', type: 'end', reason: 'deleted' });
  vi.setSystemTime(table.dropAged() + 1);
  expect([table.dropAged(), ids(table), table.position]).toEqual([undefined, [], 1]);
  table.add({ id: 'new', type: 'end', reason: 'deleted' });
  expect(table.after(1, {}, 10)).toMatchObject([{ id: 'new' }]);
});

test('an event that is sent again counts once, and does not make its session active again', () => {
  const table = openTable();
  const play = { id: '1', type: 'play', session: 'a', relay: 'r' };
  table.add(play);
  expect(table.activeOn('r')).toEqual([play]);
  table.add({ ...play, id: '2', type: 'stop', reason: 'deleted' });
  table.add(play);
  expect([table.activeOn('r'), table.after(0, {}, 10).length]).toEqual([[], 2]);
});

test.each([
  ['live/a_', ['live/a_']],
  ['live/a_*', ['live/a_b', 'live/a_']],
  ['*/*', ['live/ab', 'live/a_b', 'live/a_']],
  ['live/*/*', ['live/live/a_']],
])('the pattern %s finds %j', (path, expected) => {
  const table = openTable();
  for (const id of ['live/a_', 'live/a_b', 'live/ab', 'live/live/a_'])
    table.add({ id, path: id, type: 'end', reason: 'deleted' });
  expect(ids(table, { path })).toEqual(expected);
});
