// The flags for a relay's own TURN server.
import type { Logger } from 'pino';
import { z } from 'zod';
import { withoutBrackets } from '../relay-node/net/addresses.ts';
import { type TurnListener, type TurnOptions, turnHostSchema } from '../relay-node/options.ts';
import type { Flags, FlagValues } from './flags.ts';
import { portsFlag } from './listener-flags.ts';
import type { PemPair } from './pem-files.ts';
import { hostFor, isFor } from './tls.ts';
import { UsageError } from './usage-error.ts';

/** A further worker's TURN ports lie this far above its WebRTC port. */
export const WORKER_TURN_OFFSETS = { turn: 100, turns: 200 } as const;

export const turnFlags = {
  turnPort: portsFlag('turn', 'UDP and TCP ports for TURN'),
  turnsPort: portsFlag('turns', 'TCP ports for TURN over TLS, which needs --tls-cert'),
  turnsHost: {
    value: 'name',
    help: "the host in turns: URLs; by default the certificate's one name",
    schema: z.string().transform(withoutBrackets).pipe(turnHostSchema).optional(),
  },
} as const satisfies Flags;

type Values = FlagValues<typeof turnFlags> & { readonly publicIp: readonly string[] };

export function turnOf(flags: Values, tls: PemPair | undefined, log: Logger): TurnOptions {
  const { turnPort, turnsPort, turnsHost, publicIp } = flags;
  const hostName = tls && (turnsHost ?? hostFor(tls, publicIp[0] ?? '0.0.0.0'));
  if (tls && hostName && isFor(tls, hostName)) return { listeners: [...turnPort, ...turnsPort], hostName };
  const obstacle = tls
    ? 'needs a name that the certificate is for. Give that as --turns-host'
    : 'needs a certificate. Give --tls-cert and --tls-key too';
  const isAskedFor = turnsPort.some(({ isOptional }) => !isOptional || turnsHost !== undefined);
  if (isAskedFor) throw new UsageError(`TURN over TLS ${obstacle}.`);
  if (tls && turnsPort.length > 0) log.warn(`the relay does without TURN over TLS, which ${obstacle}`);
  return { listeners: turnPort };
}

/** An allocation leads into the process that holds it, so each worker needs ports of its own. */
export function turnOfWorker({ listeners, hostName }: TurnOptions, webrtcPort: number): TurnOptions {
  const protocols = new Set(listeners.map(({ protocol }) => protocol));
  const own = (protocol: TurnListener['protocol']): TurnListener => {
    const port = webrtcPort + WORKER_TURN_OFFSETS[protocol];
    return { protocol, port: webrtcPort === 0 || port > 65_535 ? 0 : port };
  };
  return { listeners: [...protocols].map(own), hostName };
}
