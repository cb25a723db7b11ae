import { join, resolve } from 'node:path';
import { z } from 'zod';
import { hostAndPort, isLoopback } from '../relay-node/net/addresses.ts';
import { parseIceServers } from '../shared/ice-servers.ts';
import { secretSchema } from '../shared/secret.ts';
import { createBanner } from './banner.ts';
import type { Flags, FlagValues } from './flags.ts';
import { wholeNumber } from './flags.ts';
import { startLocalEdge } from './local-edge/supervisor.ts';
import { createLog, stopRequested } from './process.ts';
import { prepareRelay, relayFlags } from './relay-flags.ts';
import { keptSecret } from './secrets.ts';

const iceServersSchema = z
  .string()
  .default('')
  .superRefine((list, context) => {
    try {
      parseIceServers(list);
    } catch (error) {
      context.addIssue((error as Error).message);
    }
  });

export const serveFlags = {
  dataDir: {
    value: 'directory',
    help: 'where keys and the database are kept',
    default: 'data',
    schema: z.string().min(1),
  },
  host: {
    value: 'address',
    help: 'address for HTTP; 0.0.0.0 for all',
    default: '127.0.0.1',
    schema: z.string().min(1),
  },
  port: { value: 'port', help: 'port for HTTP', default: '8787', schema: wholeNumber(0, 65_535) },
  adminKey: {
    value: 'secret',
    help: 'key for the API; by default made once and kept',
    schema: secretSchema.optional(),
  },
  joinToken: {
    value: 'secret',
    help: 'what more relays show to join; by default made once and kept',
    schema: secretSchema.optional(),
  },
  iceServer: {
    value: 'urls',
    help: 'stun:host:port or turn:user:password@host:port, to tell clients of',
    list: true,
    schema: iceServersSchema,
  },
  ...relayFlags,
} as const satisfies Flags;

/** `millrace serve`: the edge in local workerd, and one relay. */
export async function runServe(flags: FlagValues<typeof serveFlags>): Promise<void> {
  const stopped = stopRequested();
  const log = createLog(flags.logLevel);
  const startRelay = await prepareRelay(flags, log);
  const dataDir = resolve(flags.dataDir);
  const adminKey = flags.adminKey ?? keptSecret(dataDir, 'admin-key');
  const joinToken = flags.joinToken ?? keptSecret(dataDir, 'join-token');
  const variables = {
    ADMIN_KEY: adminKey,
    JOIN_TOKEN: joinToken,
    SIGNING_KEY: keptSecret(dataDir, 'signing-key'),
    ICE_SERVERS: flags.iceServer,
  };

  const edge = await startLocalEdge(
    { host: flags.host, port: flags.port, stateDir: join(dataDir, 'edge'), variables },
    log,
  );
  try {
    const edgeUrl = `http://${hostAndPort(edge.address, edge.port)}`;
    const relay = await startRelay({
      id: 'local',
      edgeUrl,
      joinToken,
      advertiseLoopback: isLoopback(edge.boundAddress),
    });
    try {
      if (await Promise.race([relay.linked.then(() => true), stopped])) {
        const report = relay.report();
        const [best] = edge.address === edge.boundAddress ? [] : report.addresses;
        const outsideUrl = best && `http://${hostAndPort(best, edge.port)}`;
        console.log(
          await createBanner({ edgeUrl, outsideUrl, adminKey, showAdminKey: !flags.adminKey, relay: report }),
        );
      }
      await stopped;
    } finally {
      await relay.close();
    }
  } finally {
    await edge.close();
  }
}
