import type { EndingQuery } from '../../shared/api/live.ts';
import type { ServerEvent } from '../../shared/events.ts';
import type { Page } from '../../shared/paging.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { numberIn, toPage } from '../database/cursor.ts';

/** Of refusals, and as many again of all else, so that strangers who knock cannot push the rest out. */
export const MAX_EVENTS = 50_000;
const MAX_AGE_MS = 7 * 24 * 3600 * 1000;

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS events (
    position INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, stored_at INTEGER NOT NULL,
    refusal INTEGER NOT NULL, ordinal INTEGER NOT NULL, type TEXT NOT NULL, session TEXT, action TEXT, address TEXT,
    vhost TEXT, app TEXT, stream TEXT, reason TEXT, failure INTEGER NOT NULL, json TEXT NOT NULL);
  CREATE INDEX IF NOT EXISTS events_by_ordinal ON events (refusal, ordinal);
  CREATE INDEX IF NOT EXISTS events_by_age ON events (stored_at);
  CREATE INDEX IF NOT EXISTS events_by_session ON events (session);
  CREATE TABLE IF NOT EXISTS active (session TEXT PRIMARY KEY, relay TEXT NOT NULL, json TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS counts (type TEXT, reason TEXT, count INTEGER NOT NULL, PRIMARY KEY (type, reason));`;

export interface EventFilter {
  readonly types?: readonly string[];
  /** A pattern. Events of relays pass regardless. */
  readonly path?: string;
}

/** A type and not an interface, so that it can describe a row. */
export type StoredEvent = { position: number; type: string; id: string; stored_at: number; json: string };
export type EventCount = { type: string; reason: string; count: number };

type Condition = readonly [sql: string, ...values: (string | number)[]];

/** The events that are kept, in the order that they were stored, in a Durable Object's SQLite. */
export class EventTable {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    sql.exec(SCHEMA);
  }

  /** Of the latest event, or 0. */
  get position(): number {
    return this.#number("SELECT seq FROM sqlite_sequence WHERE name = 'events'");
  }

  /** One that is here already is passed over. */
  add(event: ServerEvent): void {
    const { id, type, session, action, address, path, relay, reason, cure } = event;
    const json = JSON.stringify(event);
    const refusal = Number(type === 'refuse');
    const ordinal = 1 + this.#number('SELECT max(ordinal) FROM events WHERE refusal = ?', refusal);
    const place = path === undefined ? undefined : splitPath(path);
    const inserted = this.#sql.exec(
      'INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING position',
      ...[id, Date.now(), refusal, ordinal, type, session, action, address].map((value) => value ?? null),
      ...[place?.vhost, place?.app, place?.stream, reason, Number(!!cure), json].map((value) => value ?? null),
    );
    if (inserted.toArray().length === 0) return;

    this.#sql.exec('DELETE FROM events WHERE refusal = ? AND ordinal <= ?', refusal, ordinal - MAX_EVENTS);
    this.#sql.exec(
      'INSERT INTO counts VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1',
      type,
      reason ?? '',
    );
    if (!session || !relay) return;
    if (reason) this.#sql.exec('DELETE FROM active WHERE session = ?', session);
    else this.#sql.exec('INSERT OR REPLACE INTO active VALUES (?, ?, ?)', session, relay, json);
  }

  /** Returns when the next event will be too old, if there is one. */
  dropAged(): number | undefined {
    this.#sql.exec('DELETE FROM events WHERE stored_at < ?', Date.now() - MAX_AGE_MS);
    const oldestMs = this.#number('SELECT min(stored_at) FROM events');
    return oldestMs === 0 ? undefined : oldestMs + MAX_AGE_MS;
  }

  /** The `publish` and `play` events of a relay that have not had their counterpart. */
  activeOn(relay: string): ServerEvent[] {
    const rows = this.#sql.exec<{ json: string }>('SELECT json FROM active WHERE relay = ?', relay);
    return Array.from(rows, ({ json }) => JSON.parse(json));
  }

  /** Oldest first. */
  after(position: number, { types, path }: EventFilter, limit: number): StoredEvent[] {
    const [ofStream, ...values] = matching(path);
    const conditions: Condition[] = [
      ['position > ?', position],
      [`((session IS NULL AND vhost IS NULL) OR ${ofStream})`, ...values],
      types ? ['type IN (SELECT value FROM json_each(?))', JSON.stringify(types)] : ['1'],
    ];
    return this.#select(conditions, 'ASC', limit);
  }

  /** Newest first. */
  endings({ cursor, limit, path, outcome, session, action, reason, address }: EndingQuery): Page<ServerEvent> {
    const failure = outcome && Number(outcome === 'failure');
    const equalities = Object.entries({ session, action, reason, address, failure }).flatMap(
      ([column, value]): Condition[] => (value === undefined ? [] : [[`${column} = ?`, value]]),
    );
    const conditions: Condition[] = [
      ['position < ?', numberIn(cursor)],
      ["reason IS NOT NULL AND type != 'record-error'"],
      matching(path),
    ];
    return toPage(
      this.#select([...conditions, ...equalities], 'DESC', limit + 1),
      limit,
      ({ position }) => position,
      ({ json }) => JSON.parse(json),
    );
  }

  /** Since the first event, whether or not they are still kept. */
  counts(): EventCount[] {
    return this.#sql.exec<EventCount>('SELECT type, reason, count FROM counts ORDER BY type, reason').toArray();
  }

  #select(conditions: readonly Condition[], order: 'ASC' | 'DESC', limit: number): StoredEvent[] {
    const where = conditions.map(([sql]) => sql).join(' AND ');
    const query = `SELECT position, type, id, stored_at, json FROM events WHERE ${where} ORDER BY position ${order} LIMIT ?`;
    return this.#sql.exec<StoredEvent>(query, ...conditions.flatMap(([, ...values]) => values), limit).toArray();
  }

  #number(query: string, ...values: number[]): number {
    const [row] = this.#sql.exec(query, ...values).raw();
    return Number(row?.[0] ?? 0);
  }
}

/** `matchesPattern` in SQL. */
function matching(pattern = '*'): Condition {
  if (pattern === '*') return ['1'];
  const { vhost, app, stream } = splitPath(pattern);
  if (app === '*') return ['vhost = ?', vhost];
  if (!stream.endsWith('*')) return ['vhost = ? AND app = ? AND stream = ?', vhost, app, stream];
  return ['vhost = ? AND app = ? AND substr(stream, 1, ?) = ?', vhost, app, stream.length - 1, stream.slice(0, -1)];
}
