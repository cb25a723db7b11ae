import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { RunnableQuery } from 'drizzle-orm/runnable-query';

/** A query that can run alone or in a batch, and what to make of its rows. */
export interface Query<Row, Result> {
  readonly query: RunnableQuery<Row[], 'sqlite'> & PromiseLike<Row[]>;
  read(rows: readonly Row[]): Result;
}

/** With one parameter however long the list is, since D1 takes only a hundred. */
export function isAmong(column: SQLWrapper, values: readonly (string | number)[]): SQL {
  return sql`${column} in (select value from json_each(${JSON.stringify(values)}))`;
}
