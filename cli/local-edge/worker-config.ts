import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { V4WorkerOptions } from 'miniflare';
import { parse } from 'smol-toml';
import { z } from 'zod';

const ROOT = dirname(createRequire(import.meta.url).resolve('millrace/package.json'));

const configSchema = z.object({
  name: z.string(),
  compatibility_date: z.string(),
  assets: z.object({ directory: z.string(), binding: z.string() }),
  d1_databases: z.tuple([z.object({ binding: z.string(), database_name: z.string(), migrations_dir: z.string() })]),
  r2_buckets: z.array(z.object({ binding: z.string(), bucket_name: z.string() })),
  durable_objects: z.object({ bindings: z.array(z.object({ name: z.string(), class_name: z.string() })) }),
});

export interface WorkerConfig {
  readonly worker: V4WorkerOptions;
  readonly database: { readonly name: string; readonly migrationsDir: string };
}

/** Describes to Miniflare the bundle that wrangler built, with the bindings that wrangler.toml gives it. */
export function readWorkerConfig(): WorkerConfig {
  const config = configSchema.parse(parse(readFileSync(join(ROOT, 'wrangler.toml'), 'utf8')));
  const { assets } = config;
  const [database] = config.d1_databases;
  const objects = config.durable_objects.bindings;
  return {
    worker: {
      name: config.name,
      compatibilityDate: config.compatibility_date,
      modulesRoot: join(ROOT, 'dist/worker'),
      modules: [{ type: 'ESModule', path: join(ROOT, 'dist/worker/index.js') }],
      d1Databases: { [database.binding]: database.database_name },
      r2Buckets: Object.fromEntries(config.r2_buckets.map(({ binding, bucket_name }) => [binding, bucket_name])),
      durableObjects: Object.fromEntries(
        objects.map(({ name, class_name }) => [name, { className: class_name, useSQLite: true }]),
      ),
      // The Worker sees every request first, so it needs only the files, without Miniflare's three routing Workers.
      serviceBindings: { [assets.binding]: { disk: { path: join(ROOT, assets.directory) } } },
    },
    database: { name: database.database_name, migrationsDir: join(ROOT, database.migrations_dir) },
  };
}
