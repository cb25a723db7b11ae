// The Worker in Miniflare, without the command around it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { migratorFor } from '../../cli/local-edge/migrations.ts';
import { readWorkerConfig } from '../../cli/local-edge/worker-config.ts';
import { createClient } from '../../shared/api/client.ts';
import { JOIN_TOKEN } from './server.ts';

/** `cf` is what Cloudflare would say of every caller. `around` is a module that runs in place of the bundle, and imports it. */
export async function startBareEdge({ cf = false, around } = {}) {
  const config = readWorkerConfig();
  const { worker } = config;
  const bindings = { ADMIN_KEY: 'admin', JOIN_TOKEN, SIGNING_KEY: 'signing' };
  const first = around
    ? [{ type: 'ESModule', path: join(worker.modulesRoot, 'around.js'), contents: readFileSync(around, 'utf8') }]
    : [];
  const workers = [{ ...worker, bindings, modules: [...first, ...worker.modules] }, migratorFor(config)];
  const options = { host: '127.0.0.1', workers, cf, telemetry: { enabled: false }, handleStructuredLogs() {} };
  const miniflare = new Miniflare(convertV4MiniflareOptions(options));
  await (await miniflare.getWorker('migrator')).fetch('http://migrator/');
  const { origin: url } = await miniflare.ready;
  return { miniflare, url, client: createClient({ url, key: 'admin' }) };
}
