import type { Logger } from 'pino';
import type { Relay } from '../relay-node/index.ts';
import { isLoopback } from '../relay-node/net/addresses.ts';
import { createBanner } from './banner.ts';
import { defineCommand } from './command.ts';
import type { Demo } from './demo/demo.ts';
import { edgeFlags, startEdge } from './edge-flags.ts';
import { type Flags, type FlagValues, toggle } from './flags.ts';
import { createLog, stopsRequested } from './process.ts';
import { prepareRelay, relayFlags } from './relay-flags.ts';
import { readTls, watchTls } from './tls.ts';
import { startMachine } from './workers/machine.ts';

const flags = {
  demo: toggle('play a generated clip, and print where to watch it'),
  ...edgeFlags,
  ...relayFlags,
} as const satisfies Flags;

export const serveCommand = defineCommand({
  usage: 'serve',
  help: 'run the edge and one relay on this machine',
  examples: ['', '--demo', '--host 0.0.0.0 --tls-cert fullchain.pem --tls-key privkey.pem', '--config millrace.toml'],
  flags,
  run: (values) => serve(values, createLog(values.logLevel)),
});

async function serve(given: FlagValues<typeof flags>, log: Logger): Promise<void> {
  const stop = stopsRequested();
  const stopped = Promise.race([stop.gently, stop.atOnce]);
  const tlsFiles = [given.tlsCert, given.tlsKey] as const;
  const tls = readTls(tlsFiles);
  const startRelay = await prepareRelay(given, tls, log);
  // Before the relay starts, so that no session is admitted under the rules that `--config` replaces.
  const edge = await startEdge(given, tls, log);
  let relay: Relay | undefined;
  let demo: Demo | undefined;
  const stopWatching = watchTls(tlsFiles, log, (renewed) => {
    edge.renewTls(renewed);
    relay?.renewTls(renewed);
  });
  try {
    const { client, joinToken } = edge;
    const advertiseLoopback = isLoopback(edge.boundAddress);
    const identity = { id: 'local', edgeUrl: edge.innerUrl, joinToken, advertiseLoopback };
    relay = await startMachine({ startRelay, flags: given, identity, workers: given.workers ?? 1, log });
    // Drained or revoked through the API, it leaves the edge to other relays.
    void relay.stopped.then((how) => log.info({ how }, 'the relay has stopped'));
    if (await Promise.race([relay.linked.then(() => true), relay.stopped.then(() => true), stopped])) {
      const report = relay.report();
      const outsideUrl = edge.outsideUrl(report.addresses);
      const adminKey = given.adminKey ? undefined : edge.adminKey;
      const banner = await createBanner({ client, edgeUrl: edge.url, outsideUrl, adminKey, relay: report });
      if (given.demo) demo = await (await import('./demo/demo.ts')).startDemo(edge, log);
      console.log(demo ? `${banner}\n${demo.notice}\n` : banner);
    }
    await stopped;
    // First, since a relay that drains would wait for it.
    await demo?.close();
    await Promise.race([stop.gently.then(() => relay?.drain(given.drainSeconds ?? 0)), stop.atOnce]);
  } finally {
    stopWatching();
    await relay?.close();
    await edge.close();
  }
}
