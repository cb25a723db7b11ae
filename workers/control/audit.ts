import { and, desc, eq, lt, lte, sql } from 'drizzle-orm';
import type { BatchItem } from 'drizzle-orm/batch';
import { type DrizzleD1Database, drizzle } from 'drizzle-orm/d1';
import type { AuditEntry, Caller } from '../../shared/api/access.ts';
import type { Page, PageRequest } from '../../shared/paging.ts';
import { numberIn, toPage } from '../database/cursor.ts';
import { auditEntries } from '../database/schema.ts';
import type { Env } from '../env.ts';

const MAX_AUDIT_ENTRIES = 100_000;

/** Who is making a change. */
export interface Actor extends Caller {
  readonly address: string;
}

/** To go in the same batch as the change, so that there is never one without the other. */
export function auditStatements(
  db: DrizzleD1Database,
  { id: keyId, name, address }: Actor,
  action: string,
  detail: string,
): [BatchItem<'sqlite'>, BatchItem<'sqlite'>] {
  const horizon = sql`(select max(${auditEntries.id}) from ${auditEntries}) - ${MAX_AUDIT_ENTRIES}`;
  return [
    db.insert(auditEntries).values({ at: new Date(), actor: name, keyId, address, action, detail }),
    db.delete(auditEntries).where(lte(auditEntries.id, horizon)),
  ];
}

/** For a change that is not itself stored. */
export async function audit(env: Env, actor: Actor, action: string, detail: string): Promise<void> {
  const db = drizzle(env.DB);
  await db.batch(auditStatements(db, actor, action, detail));
}

export async function listAudit(
  env: Env,
  { cursor, limit, action, keyId }: PageRequest & { action?: string; keyId?: string },
): Promise<Page<AuditEntry>> {
  const matching = and(
    lt(auditEntries.id, numberIn(cursor)),
    action ? eq(auditEntries.action, action) : undefined,
    keyId ? eq(auditEntries.keyId, keyId) : undefined,
  );
  const query = drizzle(env.DB).select().from(auditEntries).where(matching).orderBy(desc(auditEntries.id));
  return toPage(
    await query.limit(limit + 1),
    limit,
    ({ id }) => id,
    (row) => ({ ...row, at: row.at.toISOString() }),
  );
}
