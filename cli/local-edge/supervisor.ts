import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { extname, join } from 'node:path';
import type { Logger } from 'pino';
import { z } from 'zod';
import type { PemPair } from '../pem-files.ts';
import { UsageError } from '../usage-error.ts';
import { settleOn } from './free-port.ts';
import { INNER_HOST } from './front-door.ts';
import type { EdgeSettings, HostMessage } from './messages.ts';

const HOST_MODULE = join(import.meta.dirname, `host${extname(import.meta.filename)}`);
/** Neither the host nor workerd is busy enough to gain from a large young generation. */
const SMALL_HEAP = '--max-semi-space-size=1';
const LEAN = { execArgv: [SMALL_HEAP, '--expose-gc'], env: { ...process.env, MINIFLARE_WORKERD_V8_FLAGS: SMALL_HEAP } };
const RESTART_DELAY_MS = 1_000;
/** Another program may take a port between its choice and its use. */
const START_TRIES = 3;
const STOP_TIMEOUT_MS = 3_000;

const workerLineSchema = z.looseObject({ level: z.enum(['info', 'warn', 'error']), msg: z.string() });

export interface LocalEdge {
  readonly boundAddress: string;
  /** Where this machine reaches it, which differs if it is bound to every address. */
  readonly address: string;
  readonly port: number;
  /** Plain HTTP on loopback, for this process's own use. */
  readonly innerUrl: string;
  renewTls(tls: PemPair): void;
  close(): Promise<void>;
}

/** Runs the Worker in workerd, and runs it again if it dies. `host` may be a name, and `port` may be 0. */
export async function startLocalEdge(wanted: Omit<EdgeSettings, 'innerPort'>, log: Logger): Promise<LocalEdge> {
  for (let tries = 1; ; tries++) {
    try {
      return await supervise(wanted, log);
    } catch (error) {
      if (
        tries === START_TRIES ||
        !/^The edge did not start: .*address already in use/is.test((error as Error).message)
      )
        throw error;
    }
  }
}

async function supervise(wanted: Omit<EdgeSettings, 'innerPort'>, log: Logger): Promise<LocalEdge> {
  const [{ address: host, port }, { port: innerPort }] = await Promise.all([
    settleOn(wanted.host, wanted.port),
    settleOn(INNER_HOST, 0),
  ]);
  let settings: EdgeSettings = { ...wanted, host, port, innerPort };
  let child: ChildProcess | undefined;
  let restartTimer: NodeJS.Timeout | undefined;
  let closed = false;

  function launch(): Promise<void> {
    // In a process group of its own, so that Ctrl-C reaches only `serve`, which stops things in order.
    const launched = fork(HOST_MODULE, { ...LEAN, detached: true, stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    child = launched;
    launched.send(settings);
    return new Promise((resolve, reject) => {
      launched.on('error', reject);
      launched.on('message', (message: HostMessage) => {
        if (message.type === 'ready') return resolve();
        if (message.type === 'log') return relayLog(log, message);
        reject(new UsageError(`The edge did not start: ${message.detail}`));
        launched.disconnect();
      });
      launched.on('exit', () => {
        killGroup(launched);
        child = undefined;
        reject(new UsageError('The edge stopped while it was starting.'));
        if (!closed) restartTimer = setTimeout(restart, RESTART_DELAY_MS);
      });
    });
  }

  function restart(): void {
    log.warn('the edge stopped, and is being started again; media carries on');
    launch().catch((error: Error) => log.error(error.message));
  }

  async function close(): Promise<void> {
    closed = true;
    clearTimeout(restartTimer);
    const running = child;
    if (!running) return;
    const timer = setTimeout(() => killGroup(running), STOP_TIMEOUT_MS);
    if (running.connected) running.disconnect();
    await once(running, 'exit');
    clearTimeout(timer);
  }

  await launch().catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    boundAddress: host,
    address: { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host,
    port,
    innerUrl: `http://${INNER_HOST}:${innerPort}`,
    renewTls(tls) {
      settings = { ...settings, tls };
      if (child?.connected) child.send(settings);
    },
    close,
  };
}

/** The Worker's own lines are JSON, and keep their fields. The rest are workerd's. */
function relayLog(log: Logger, { level, text }: { level: string; text: string }): void {
  try {
    const { level: own, msg, ...fields } = workerLineSchema.parse(JSON.parse(text));
    log[own]({ from: 'edge', ...fields }, msg);
  } catch {
    log[level === 'error' ? 'error' : 'debug']({ from: 'edge' }, text);
  }
}

/** Ends the host and workerd, whichever of them is left. */
function killGroup(child: ChildProcess): void {
  try {
    if (child.pid) process.kill(-child.pid, 'SIGKILL');
  } catch {
    // The group is empty, or this is Windows, which has none.
    child.kill('SIGKILL');
  }
}
