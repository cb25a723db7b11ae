// The process that hosts workerd. Apart from the relay, Miniflare's memory and signal handlers cannot disturb media,
// and workerd ends with `serve` even if that is killed outright.
import { once } from 'node:events';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { INNER_HOST, openFrontDoor } from './front-door.ts';
import { lockDirectory } from './lock.ts';
import type { EdgeSettings, HostMessage } from './messages.ts';
import { applyMigrations, migratorFor } from './migrations.ts';
import { readWorkerConfig } from './worker-config.ts';

function tell(message: HostMessage): void {
  if (process.connected) process.send?.(message);
}

async function runUntil(stopped: Promise<unknown>, settings: EdgeSettings): Promise<void> {
  const { innerPort, stateDir, variables } = settings;
  const config = readWorkerConfig();
  const unlock = lockDirectory(stateDir);
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      // Miniflare's own port serves its development tools, so it stays on loopback. The front door gets a socket
      // that leads straight to the Worker.
      host: '127.0.0.1',
      port: 0,
      workers: [
        migratorFor(config),
        { ...config.worker, bindings: variables, unsafeDirectSockets: [{ host: INNER_HOST, port: innerPort }] },
      ],
      resourcePersistencePath: stateDir,
      cf: false,
      telemetry: { enabled: false },
      logRequests: false,
      handleStructuredLogs: ({ level, message }) => tell({ type: 'log', level, text: message }),
    }),
  );
  try {
    await applyMigrations(miniflare);
    const door = await openFrontDoor(settings);
    // Settings are sent again only for a new certificate.
    process.on('message', ({ tls }: EdgeSettings) => tls && door.renew(tls));
    tell({ type: 'ready' });
    // Loading Miniflare leaves tens of megabytes of garbage, and an idle process would keep it.
    globalThis.gc?.();
    await stopped;
    door.close();
  } finally {
    await miniflare.dispose();
    unlock();
  }
}

const orphaned = once(process, 'disconnect');
const [settings] = (await once(process, 'message')) as [EdgeSettings];
await runUntil(orphaned, settings).catch((error: Error) => tell({ type: 'failed', detail: error.message }));
await orphaned;
process.exit();
