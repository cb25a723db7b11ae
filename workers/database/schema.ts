import { index, integer, primaryKey, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import type { TrackDescription } from '../../shared/media/track.ts';
import type { SegmentObject, SegmentReport } from '../../shared/recording/reports.ts';
import type { RecordingSettings } from '../../shared/recording/settings.ts';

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
    canSend: integer('can_send', { mode: 'boolean' }).notNull().default(false),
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

/** A relay's own credential, which it got for the join token. A revoked id stays, so that it cannot be taken again. */
export const relayCredentials = sqliteTable('relay_credentials', {
  relay: text('relay').primaryKey(),
  /** SHA-256 of the credential. Empty for a relay that was revoked without ever having one. */
  hash: text('hash').notNull(),
  createdAt: integer('created_at', { mode: 'timestamp_ms' }).notNull(),
  revokedAt: integer('revoked_at', { mode: 'timestamp_ms' }),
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

/** What the API has said of one stream's recording. It comes before the rules of the app. */
export const recordingOrders = sqliteTable(
  'recording_orders',
  {
    path: text('path').primaryKey(),
    /** `rules` is an order that was taken back. It stays for a while, so that its time tells relays of the change. */
    mode: text('mode', { enum: ['record', 'stop', 'rules'] }).notNull(),
    changedAtMs: integer('changed_at').notNull(),
    settings: text('settings', { mode: 'json' }).$type<RecordingSettings>(),
  },
  (table) => [index('recording_orders_by_change').on(table.changedAtMs)],
);

/** Its times, sizes and counts are sums over those of its segments that have not been deleted. */
export const recordings = sqliteTable(
  'recordings',
  {
    id: text('id').primaryKey(),
    path: text('path').notNull(),
    vhost: text('vhost').notNull(),
    app: text('app').notNull(),
    stream: text('stream').notNull(),
    relay: text('relay').notNull(),
    format: text('format').notNull(),
    state: text('state', { enum: ['recording', 'complete', 'interrupted'] }).notNull(),
    keepLocal: integer('keep_local', { mode: 'boolean' }).notNull(),
    /** When its own time was zero. Unlike `startedAtMs`, it never changes. */
    originAtMs: integer('origin_at').notNull(),
    startedAtMs: integer('started_at').notNull(),
    endedAtMs: integer('ended_at').notNull(),
    startMs: integer('start_ms').notNull().default(0),
    endMs: integer('end_ms').notNull().default(0),
    /** Without a segment that is open. */
    bytes: integer('bytes').notNull().default(0),
    segments: integer('segments').notNull().default(0),
    /** Those that are only on the relay. */
    pending: integer('pending').notNull().default(0),
    /** Set if it was deleted while its relay was away. What the relay then reports of the time before is not wanted. */
    deletedAtMs: integer('deleted_at'),
    labels: text('labels', { mode: 'json' }).$type<Record<string, string>>().notNull(),
    tracks: text('tracks', { mode: 'json' }).$type<Omit<TrackDescription, 'config' | 'timescale'>[]>().notNull(),
  },
  (table) => [
    index('recordings_by_age').on(table.startedAtMs, table.id),
    index('recordings_by_deletion').on(table.deletedAtMs),
    index('recordings_by_stream').on(table.vhost, table.app, table.stream, table.startedAtMs, table.id),
  ],
);

/** How far the upload of a segment has come: its objects go one after the other, and their parts in order. */
export interface Upload {
  readonly object: SegmentObject;
  readonly uploadId?: string;
  readonly etags: readonly string[];
}

export const segments = sqliteTable(
  'segments',
  {
    recording: text('recording').notNull(),
    number: integer('number').notNull(),
    /** `open` and `closed` are on the relay. `deleted` awaits removal from R2, and then `expired` from the relay. */
    state: text('state', { enum: ['open', 'closed', 'stored', 'deleted', 'expired'] }).notNull(),
    /** `app`, or `vhost/app`. */
    appPath: text('app_path').notNull(),
    name: text('name').notNull(),
    startedAtMs: integer('started_at').notNull(),
    endedAtMs: integer('ended_at').notNull(),
    startMs: integer('start_ms').notNull(),
    endMs: integer('end_ms').notNull(),
    bytes: integer('bytes').notNull(),
    upload: text('upload', { mode: 'json' }).$type<Upload>(),
    /** Last, so that SQLite need not read it to reach the other columns. */
    report: text('report', { mode: 'json' }).$type<SegmentReport>().notNull(),
  },
  (table) => [
    primaryKey({ columns: [table.recording, table.number] }),
    index('segments_by_state').on(table.state, table.appPath, table.endedAtMs),
  ],
);

/** A row for each stream of files that plays once, from when it has begun. */
export const showings = sqliteTable(
  'showings',
  {
    path: text('path').notNull(),
    /** Of its items. */
    digest: text('digest').notNull(),
    state: text('state', { enum: ['begun', 'finished'] }).notNull(),
    at: integer('at', { mode: 'timestamp_ms' }).notNull(),
    relay: text('relay').notNull(),
    /** Of the configuration that it began under. */
    version: integer('version').notNull(),
  },
  (table) => [primaryKey({ columns: [table.path, table.digest] })],
);
