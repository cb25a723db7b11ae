// Naming many segments in one statement.
import { and, eq, isNull, notExists, type SQL, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import type { DrizzleD1Database } from 'drizzle-orm/d1';
import { isAmong } from '../database/query.ts';
import { recordings, segments } from '../database/schema.ts';

export const rowId = sql<number>`${segments}.rowid`;

export interface Found {
  readonly rowId: number;
  readonly recording: string;
}

export function isOneOf(rows: readonly Found[]): SQL {
  return isAmong(
    rowId,
    rows.map((row) => row.rowId),
  );
}

export function idsOf(rows: readonly Found[]): string[] {
  return [...new Set(rows.map(({ recording }) => recording))];
}

/** Those of these recordings that have no row left, unless one must be remembered as deleted. */
export function forgetEmpty(db: DrizzleD1Database, ids: readonly string[]): BatchItem<'sqlite'> {
  const isEmpty = notExists(
    db.select({ number: segments.number }).from(segments).where(eq(segments.recording, recordings.id)),
  );
  return db.delete(recordings).where(and(isAmong(recordings.id, ids), isNull(recordings.deletedAtMs), isEmpty));
}
