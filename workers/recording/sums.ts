// A recording's row holds the sums of its segments. They are adjusted, since adding them up anew at every change would
// read each row once for every later one.
import { type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { DrizzleD1Database } from 'drizzle-orm/d1';
import { isAmong } from '../database/query.ts';
import { recordings, segments } from '../database/schema.ts';
import { IS_KEPT } from './catalog.ts';

type Statement = BatchItem<'sqlite'>;

/**
 * For one batch: `changes` to the segments of these recordings, and what keeps their sums true. `touched` must match
 * every segment that may change, whatever its state; without it, all of them are counted.
 */
export function withSums(
  db: DrizzleD1Database,
  ids: readonly string[],
  touched: SQL | undefined,
  changes: readonly Statement[],
): [Statement, ...Statement[]] {
  const own = sql`${segments} where ${segments.recording} = ${recordings.id} and ${IS_KEPT}`;
  const sum = (term: SQL): SQL => sql`(select coalesce(sum(${term}), 0) from ${own} and ${touched ?? sql`1`})`;
  const adjusted = (sign: SQL): Record<'bytes' | 'segments' | 'pending', SQL> => ({
    bytes: sql`${recordings.bytes} ${sign} ${sum(sql`${segments.bytes} * (${segments.state} != 'open')`)}`,
    segments: sql`${recordings.segments} ${sign} ${sum(sql`1`)}`,
    pending: sql`${recordings.pending} ${sign} ${sum(sql`${segments.state} != 'stored'`)}`,
  });
  const outermost = (time: 'startedAtMs' | 'startMs' | 'endedAtMs' | 'endMs', order: SQL): SQL =>
    sql`coalesce((select ${segments[time]} from ${own} order by ${segments.number} ${order} limit 1), ${recordings[time]})`;
  const extent = {
    startedAtMs: outermost('startedAtMs', sql`asc`),
    startMs: outermost('startMs', sql`asc`),
    endedAtMs: outermost('endedAtMs', sql`desc`),
    endMs: outermost('endMs', sql`desc`),
  };
  const these = isAmong(recordings.id, ids);
  return [
    db.update(recordings).set(adjusted(sql`-`)).where(these),
    ...changes,
    db
      .update(recordings)
      .set({ ...adjusted(sql`+`), ...extent })
      .where(these),
  ];
}
