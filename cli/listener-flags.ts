// The flags for the ports of SRT, RTMP and RTSP.
import { z } from 'zod';
import type { Listener } from '../relay-node/index.ts';
import { ListenError } from '../relay-node/listen-error.ts';
import { withoutBrackets } from '../relay-node/net/addresses.ts';
import { settingsSchema } from '../relay-node/options.ts';
import { commaSeparated, type Flag, type Flags, type FlagValues } from './flags.ts';
import { explainBindError, UsageError } from './usage-error.ts';

const USUAL_PORTS = { srt: 10_080, rtmp: 1935, rtmps: 1936, rtsp: 8554, turn: 3478, turns: 5349 } as const;
const MAX_PORTS = 8;

type Protocol = keyof typeof USUAL_PORTS;
type Port<P extends Protocol> = Omit<Listener, 'protocol'> & { readonly protocol: P };

const CARRIERS: Partial<Record<Protocol, string>> = { srt: 'UDP', turn: 'UDP or TCP' };

/** Without the flag, the usual port is taken if it is free, so that several relays can share a machine. */
export function portsFlag<P extends Protocol>(protocol: P, help: string): Flag & { schema: z.ZodType<Port<P>[]> } {
  const [pattern, form] =
    protocol === 'srt' ? [/^\d+(:(publish|play))?$/, ', with ":publish" or ":play" after any'] : [/^\d+$/, ''];
  const isPort = (text: string): boolean => pattern.test(text) && Number.parseInt(text, 10) <= 65_535;
  const read = (text: string): Port<P> => {
    const action = text.split(':')[1] as Listener['action'];
    return { protocol, port: Number.parseInt(text, 10), action };
  };
  const schema = commaSeparated
    .refine(
      (items) => items.join() === 'off' || (items.length <= MAX_PORTS && items.every(isPort)),
      `must be "off", or up to ${MAX_PORTS} ports from 0 to 65535${form}`,
    )
    .transform((items) =>
      items.length === 0
        ? [{ protocol, port: USUAL_PORTS[protocol], isOptional: true }]
        : items.filter(isPort).map(read),
    );
  return { value: 'ports', help: `${help}, or "off"; by default ${USUAL_PORTS[protocol]}`, list: true, schema };
}

export const listenerFlags = {
  srtPort: portsFlag('srt', 'UDP ports for SRT, such as 10080,9999:publish'),
  rtmpPort: portsFlag('rtmp', 'TCP ports for RTMP'),
  rtmpsPort: portsFlag('rtmps', 'TCP ports for RTMPS, which needs --tls-cert'),
  rtspPort: portsFlag('rtsp', 'TCP ports for RTSP'),
  mediaHost: {
    value: 'address',
    help: 'IP address for SRT, RTMP, RTSP and MPEG-TS; by default all, but loopback for the first three if the edge is there',
    schema: z.string().transform(withoutBrackets).pipe(settingsSchema.shape.mediaHost.unwrap()).optional(),
  },
} as const satisfies Flags;

export function listenersOf(flags: FlagValues<typeof listenerFlags>, hasTls: boolean): Listener[] {
  const { srtPort, rtmpPort, rtmpsPort, rtspPort } = flags;
  if (!hasTls && rtmpsPort.some(({ isOptional }) => !isOptional))
    throw new UsageError('--rtmps-port needs a certificate. Give --tls-cert and --tls-key too.');
  return [...srtPort, ...rtmpPort, ...(hasTls ? rtmpsPort : []), ...rtspPort];
}

/** Nothing for an error that is not a listener's. */
export function explainListenError(error: unknown): unknown {
  if (!(error instanceof ListenError)) return undefined;
  if (error.code === 'EADDRNOTAVAIL') return new UsageError('--media-host is not an address of this machine.');
  const { protocol, port } = error.listener;
  return explainBindError(error, `${CARRIERS[protocol] ?? 'TCP'} port ${port}`, `--${protocol}-port`);
}
