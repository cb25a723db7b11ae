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
    revokedAt: integer('revoked_at', { mode: 'timestamp_ms' }),
    maxUses: integer('max_uses'),
    name: text('name'),
  },
  (table) => [
    index('tokens_by_expiry').on(table.expiresAt),
    index('tokens_by_revocation').on(table.revokedAt),
    index('tokens_by_age').on(table.createdAt, table.id),
  ],
);

export const apiKeys = sqliteTable('api_keys', {
  id: text('id').primaryKey(),
  /** SHA-256 of the whole key, which is shown once and never stored. */
  hash: text('hash').notNull(),
  name: text('name').notNull(),
  role: text('role', { enum: ['read-only', 'operator', 'admin'] }).notNull(),
  createdAt: integer('created_at', { mode: 'timestamp_ms' }).notNull(),
  expiresAt: integer('expires_at', { mode: 'timestamp_ms' }),
});

/** The row with the highest version is the configuration. Two changes to one version collide on the primary key. */
export const configVersions = sqliteTable('config_versions', {
  version: integer('version').primaryKey(),
  /** Random, because a database that is restored from a backup uses its version numbers again. */
  stamp: text('stamp').notNull(),
  at: integer('at', { mode: 'timestamp_ms' }).notNull(),
  actor: text('actor').notNull(),
  summary: text('summary').notNull(),
  /** JSON. Last, so that SQLite need not read it to reach the other columns. */
  document: text('document').notNull(),
});

export const auditEntries = sqliteTable('audit_entries', {
  id: integer('id').primaryKey(),
  at: integer('at', { mode: 'timestamp_ms' }).notNull(),
  actor: text('actor').notNull(),
  keyId: text('key_id').notNull(),
  address: text('address').notNull(),
  action: text('action').notNull(),
  detail: text('detail').notNull(),
});
