import { z } from 'zod';

export const MAX_PAGE_SIZE = 500;

/** Asks for the items whose key sorts after `cursor`. */
export const pageRequestSchema = z.object({
  cursor: z.string().max(400).optional(),
  limit: z.int().min(1).max(MAX_PAGE_SIZE),
});
export type PageRequest = z.infer<typeof pageRequestSchema>;

export interface Page<T> {
  items: T[];
  next: string | null;
}

export function pageSchema<T>(item: z.ZodType<T>): z.ZodType<Page<T>> {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}

export function takePage<T>(all: Iterable<T>, keyOf: (item: T) => string, { cursor, limit }: PageRequest): Page<T> {
  const rest = [...all]
    .filter((item) => cursor === undefined || keyOf(item) > cursor)
    .sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  const items = rest.slice(0, limit);
  const last = items.at(-1);
  return { items, next: last !== undefined && rest.length > limit ? keyOf(last) : null };
}

/** Joins the answers that several relays gave to the same request. */
export function mergePages<T>(pages: Page<T>[], keyOf: (item: T) => string, request: PageRequest): Page<T> {
  const all = pages.flatMap((page) => page.items);
  const { items, next } = takePage(all, keyOf, request);
  const last = items.at(-1);
  const more = next !== null || pages.some((page) => page.next !== null);
  return { items, next: last !== undefined && more ? keyOf(last) : null };
}
