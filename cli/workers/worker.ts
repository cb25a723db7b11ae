// A further worker: a relay of its own, with ports for WebRTC, TURN and HTTP and nothing else.
import { once } from 'node:events';
import type { Command } from 'commander';
import type { Relay } from '../../relay-node/index.ts';
import { idOfWorker, MAX_WORKERS } from '../../shared/fleet.ts';
import { httpOf, httpOfWorker } from '../http-flags.ts';
import { createLog, stopRequested } from '../process.ts';
import { listenerHostOf, prepareRelay } from '../relay-flags.ts';
import { readTls, watchTls } from '../tls.ts';
import { turnOf, turnOfWorker } from '../turn-flags.ts';
import { UsageError } from '../usage-error.ts';
import { WORKER_COMMAND, type WorkerOrder, type WorkerSettings } from './messages.ts';

export function workerCommand(parent: Command): void {
  parent.command(WORKER_COMMAND, { hidden: true }).action(runWorker);
}

async function runWorker(): Promise<void> {
  if (!process.send) throw new UsageError('Workers are started by "millrace relay". See its --workers.');
  const [orphaned, signalled] = [once(process, 'disconnect'), stopRequested()];
  const settings = Promise.withResolvers<WorkerSettings>();
  const starting = settings.promise.then(start);
  process.on('message', async (order: WorkerOrder) => {
    if (order.type === 'start') settings.resolve(order);
    else await (await starting.catch(() => undefined))?.drain(order.seconds);
  });
  // Orders that came before there was a listener would be lost.
  process.send('listening');
  const relay = await starting;
  void orphaned.then(() => relay.close());
  void signalled.then(() => relay.drain());
  await relay.stopped;
}

async function start({ flags, identity, number }: WorkerSettings): Promise<Relay> {
  const id = idOfWorker(identity.id, number);
  const log = createLog(flags.logLevel).child({ relay: id });
  const tlsFiles = [flags.tlsCert, flags.tlsKey] as const;
  const tls = readTls(tlsFiles);
  const turn = turnOf(flags, tls, log);
  const startRelay = await prepareRelay({ ...flags, turnsPort: [] }, tls, log);
  const own = { id, worker: { machine: identity.id, number }, listeners: [] };
  const firstHttp = httpOf(flags, listenerHostOf(flags, identity));
  const firstPort = flags.workerPort + number - 2;
  for (let port = firstPort; ; port++) {
    try {
      const webrtcPort = flags.workerPort && flags.webrtcPort && port;
      const http = httpOfWorker(firstHttp, flags, number, webrtcPort);
      const relay = await startRelay(identity, { ...own, webrtcPort, http, turn: turnOfWorker(turn, webrtcPort) });
      void relay.stopped.then(watchTls(tlsFiles, log, relay.renewTls));
      return relay;
    } catch (error) {
      const { code } = ((error as Error).cause ?? {}) as NodeJS.ErrnoException;
      if (code === 'EADDRINUSE' && port < firstPort + MAX_WORKERS) continue;
      throw code
        ? new UsageError(`Worker ${number} found no ports (${code}). Choose others with --worker-port.`)
        : error;
    }
  }
}
