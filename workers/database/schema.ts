import { index, integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';

export const tokens = sqliteTable(
  'tokens',
  {
    id: text('id').primaryKey(),
    /** SHA-256 of the whole token, which is shown once and never stored. */
    hash: text('hash').notNull(),
    action: text('action', { enum: ['publish', 'play'] }).notNull(),
    /** A stream's path, or a pattern that ends in `*`. */
    path: text('path').notNull(),
    createdAt: integer('created_at', { mode: 'timestamp_ms' }).notNull(),
    expiresAt: integer('expires_at', { mode: 'timestamp_ms' }).notNull(),
  },
  (table) => [index('tokens_by_expiry').on(table.expiresAt)],
);
