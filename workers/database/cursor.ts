// Paging in SQL, where a query asks for one row more than the page holds.
import type { Page } from '../../shared/paging.ts';
import { Refusal } from '../../shared/refusal.ts';

export function toPage<Row, Item>(
  rows: readonly Row[],
  limit: number,
  cursorOf: (row: Row) => string | number,
  itemOf: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(itemOf), next: last === undefined ? null : `${cursorOf(last)}` };
}

/** The number that a list in falling order carries on below. */
export function numberIn(cursor: string | undefined): number {
  if (!cursor) return Number.MAX_SAFE_INTEGER;
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw new Refusal('bad-request', 'cursor: must be the "next" of the page before.');
}
