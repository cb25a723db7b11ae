import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Miniflare } from 'miniflare';

type Database = Awaited<ReturnType<Miniflare['getD1Database']>>;

/** The table that `wrangler d1 migrations apply` keeps, so a database can move between the two. */
const CREATE_LEDGER = `CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/** Applies each of drizzle-kit's migrations that is new, whole or not at all. */
export async function applyMigrations(database: Database, directory: string): Promise<void> {
  await database.prepare(CREATE_LEDGER).run();
  const applied: string[] = (await database.prepare('SELECT name FROM d1_migrations').raw<[string]>()).flat();
  const known = readdirSync(directory)
    .filter((name) => name.endsWith('.sql'))
    .sort();
  const unknown = applied.find((name) => !known.includes(name));
  if (unknown) throw new Error(`the data directory was last used by a newer release, which applied ${unknown}`);
  for (const name of known.filter((candidate) => !applied.includes(candidate))) {
    const statements = readFileSync(join(directory, name), 'utf8').split('--> statement-breakpoint');
    await database.batch([
      ...statements.map((sql) => database.prepare(sql)),
      database.prepare('INSERT INTO d1_migrations (name) VALUES (?)').bind(name),
    ]);
  }
}
