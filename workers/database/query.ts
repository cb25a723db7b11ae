import type { RunnableQuery } from 'drizzle-orm/runnable-query';

/** A query that can run alone or in a batch, and what to make of its rows. */
export interface Query<Row, Result> {
  readonly query: RunnableQuery<Row[], 'sqlite'> & PromiseLike<Row[]>;
  read(rows: readonly Row[]): Result;
}
