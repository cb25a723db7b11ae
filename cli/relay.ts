import { availableParallelism, hostname } from 'node:os';
import { isLoopback } from '../relay-node/net/addresses.ts';
import { settingsSchema } from '../relay-node/options.ts';
import { MAX_WORKERS } from '../shared/fleet.ts';
import { relayIdSchema } from '../shared/reports.ts';
import { secretSchema } from '../shared/secret.ts';
import { describeRelay } from './banner.ts';
import { defineCommand } from './command.ts';
import { EXIT } from './exit-codes.ts';
import type { Flags, FlagValues } from './flags.ts';
import { createLog, stopsRequested } from './process.ts';
import { prepareRelay, relayFlags } from './relay-flags.ts';
import { readTls, watchTls } from './tls.ts';
import { UsageError } from './usage-error.ts';
import { startMachine } from './workers/machine.ts';

const relayCommandFlags = {
  edge: { value: 'url', help: "the edge's address", schema: settingsSchema.shape.edgeUrl },
  joinToken: {
    value: 'secret',
    help: "the edge's join token, which it trades for a credential of its own",
    schema: secretSchema.optional(),
  },
  relayId: {
    value: 'id',
    help: 'unique among the relays of one edge; by default the host name and the WebRTC port',
    schema: relayIdSchema.optional(),
  },
  ...relayFlags,
} as const satisfies Flags;

export const relayCommand = defineCommand({
  usage: 'relay',
  help: 'run a relay for an edge that is elsewhere',
  examples: ['--edge https://edge.example.org --join-token "$TOKEN"'],
  flags: relayCommandFlags,
  run: runRelay,
});

async function runRelay(flags: FlagValues<typeof relayCommandFlags>): Promise<void> {
  const stop = stopsRequested();
  const log = createLog(flags.logLevel);
  const { edge: edgeUrl, joinToken, workers = Math.min(availableParallelism(), MAX_WORKERS) } = flags;
  const id = flags.relayId ?? `${nameOfHost()}-${flags.webrtcPort}`;
  const tlsFiles = [flags.tlsCert, flags.tlsKey] as const;
  const startRelay = await prepareRelay(flags, readTls(tlsFiles), log);
  const identity = { id, edgeUrl, joinToken, advertiseLoopback: isLoopback(new URL(edgeUrl).hostname) };
  const relay = await startMachine({ startRelay, flags, identity, workers, log });
  console.log(`Millrace relay ${id}: ${describeRelay(relay.report())}${describeWorkers(workers, flags)}`);
  const stopWatching = watchTls(tlsFiles, log, relay.renewTls);
  void stop.gently.then(() => relay.drain());
  void stop.atOnce.then(() => relay.close());
  const how = await relay.stopped;
  stopWatching();
  if (how === 'revoked') {
    throw new UsageError(
      `The edge has revoked this relay. "millrace relays forget ${id}" lets it join again.`,
      EXIT.refused,
    );
  }
}

function describeWorkers(workers: number, { webrtcPort, workerPort }: FlagValues<typeof relayFlags>): string {
  const ports = webrtcPort && workerPort ? `, the others on free ports from ${workerPort} up` : '';
  return workers > 1 ? `; up to ${workers} workers${ports}` : '';
}

function nameOfHost(): string {
  const name = hostname().replace(/[^A-Za-z0-9]+/g, '-');
  return name.replace(/^-/, '').slice(0, 50) || 'relay';
}
