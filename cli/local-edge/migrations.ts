// Migrations are applied by a small Worker beside the edge. Miniflare's proxy of a binding would do, but it starts a
// thread with an HTTP client of its own, which costs a fifth of the whole start.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Miniflare, V4WorkerOptions } from 'miniflare';
import type { WorkerConfig } from './worker-config.ts';

type Database = Awaited<ReturnType<Miniflare['getD1Database']>>;

interface Bindings {
  readonly DB: Database;
  /** In order: the name of each, and its statements. */
  readonly MIGRATIONS: [string, string[]][];
}

/** To be Miniflare's first Worker. It takes nothing from a request, and a second request finds nothing to do. */
export function migratorFor({ worker, database }: WorkerConfig): V4WorkerOptions {
  const migrations = readdirSync(database.migrationsDir)
    .filter((name) => name.endsWith('.sql'))
    .sort()
    .map((name) => [name, readFileSync(join(database.migrationsDir, name), 'utf8').split('--> statement-breakpoint')]);
  return {
    name: 'migrator',
    compatibilityDate: worker.compatibilityDate,
    modules: true,
    script: `export default { fetch: ${migrate} };`,
    d1Databases: { DB: database.name },
    bindings: { MIGRATIONS: migrations },
  };
}

export async function applyMigrations(miniflare: Miniflare): Promise<void> {
  const response = await miniflare.dispatchFetch('http://migrator/');
  const detail = await response.text();
  if (!response.ok) throw new Error(detail);
}

/** Applies each of drizzle-kit's migrations that is new, whole or not at all. It runs in workerd, and can import nothing. */
async function migrate(_: Request, { DB, MIGRATIONS }: Bindings): Promise<Response> {
  try {
    // The table that `wrangler d1 migrations apply` keeps, so a database can move between the two.
    await DB.prepare(`CREATE TABLE IF NOT EXISTS d1_migrations (
      id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`).run();
    const applied: string[] = (await DB.prepare('SELECT name FROM d1_migrations').raw<[string]>()).flat();
    const unknown = applied.find((name) => !MIGRATIONS.some(([known]) => known === name));
    if (unknown) throw new Error(`the data directory was last used by a newer release, which applied ${unknown}`);
    for (const [name, statements] of MIGRATIONS.filter(([candidate]) => !applied.includes(candidate))) {
      await DB.batch([
        ...statements.map((sql) => DB.prepare(sql)),
        DB.prepare('INSERT INTO d1_migrations (name) VALUES (?)').bind(name),
      ]);
    }
    return new Response();
  } catch (error) {
    return new Response((error as Error).message, { status: 409 });
  }
}
