import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { withoutBrackets } from '../../relay-node/net/addresses.ts';
import { explainBindError, UsageError } from '../usage-error.ts';

/** Below those that systems give out by themselves, since the port is unbound while the edge starts or restarts. */
const QUIET_PORTS = [10_240, 32_768] as const;
const QUIET_TRIES = 8;

/** Binds the address for a moment, to explain a failure early, and for port 0 to settle on one that restarts will keep. */
export async function settleOn(host: string, port: number): Promise<AddressInfo> {
  for (let tries = port === 0 ? QUIET_TRIES : 0; tries > 0; tries--) {
    const bound = await bindBriefly(host, randomInt(...QUIET_PORTS)).catch(() => undefined);
    if (bound) return bound;
  }
  return bindBriefly(host, port).catch((error: Error) => {
    const explained = explainBindError(error, `TCP port ${port}`, '--port');
    if (explained !== error) throw explained;
    throw new UsageError(`--host must be an address of this machine, or 0.0.0.0 for all: ${error.message}.`);
  });
}

async function bindBriefly(host: string, port: number): Promise<AddressInfo> {
  const server = createServer().listen(port, withoutBrackets(host));
  try {
    await once(server, 'listening');
    return server.address() as AddressInfo;
  } finally {
    await new Promise((resolve) => server.close(resolve));
  }
}
