// The flags that `serve` and `relay` share, and the relay that they start.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Logger } from 'pino';
import { z } from 'zod';
import type { InterceptorRegistry, Relay, RelayOptions } from '../relay-node/index.ts';
import {
  DEFAULT_MAX_SESSIONS,
  DEFAULT_WEBRTC_PORT,
  MOST_SESSIONS,
  MOST_TRANSCODES,
  settingsSchema,
} from '../relay-node/options.ts';
import { loadIdentity } from '../relay-node/protocols/dtls/identity.ts';
import { DEFAULT_DATA_DIR } from './data-dir.ts';
import { commaSeparated, type Flags, type FlagValues, wholeNumber } from './flags.ts';
import { fleetFlags } from './fleet-flags.ts';
import { httpFlags, httpOf } from './http-flags.ts';
import { explainListenError, listenerFlags, listenersOf } from './listener-flags.ts';
import { type PemPair, readPemPair } from './pem-files.ts';
import { turnFlags, turnOf } from './turn-flags.ts';
import { explainBindError, UsageError } from './usage-error.ts';

export const relayFlags = {
  dataDir: {
    value: 'directory',
    help: 'where all that is stored is kept',
    default: DEFAULT_DATA_DIR,
    schema: z.string().min(1),
  },
  recordingDir: {
    value: 'directory',
    help: 'where recordings are written; by default "recordings" in the data directory',
    schema: settingsSchema.shape.recordingDir,
  },
  mediaDir: {
    value: 'directory',
    help: 'the only place that files are played from; by default "media" in the data directory',
    schema: settingsSchema.shape.mediaDir,
  },
  host: {
    value: 'address',
    help: 'address for HTTP; 0.0.0.0 for all',
    default: '127.0.0.1',
    schema: z.string().min(1),
  },
  ...httpFlags,
  webrtcPort: {
    value: 'port',
    help: 'UDP and TCP port for WebRTC',
    default: `${DEFAULT_WEBRTC_PORT}`,
    schema: wholeNumber(0, 65_535),
  },
  ...turnFlags,
  ...listenerFlags,
  tlsCert: {
    value: 'file',
    help: 'PEM certificate and its chain, for --https-port, RTMPS and TURN over TLS; with serve, they make --port HTTPS too',
    schema: z.string().min(1).optional(),
  },
  tlsKey: { value: 'file', help: 'PEM key of that certificate', schema: z.string().min(1).optional() },
  publicIp: {
    value: 'addresses',
    help: "IP addresses that clients send media to, best first; by default the machine's own",
    list: true,
    schema: commaSeparated.pipe(settingsSchema.shape.publicAddresses.unwrap()),
  },
  ...fleetFlags,
  maxSessions: {
    value: 'count',
    help: 'most publishers and viewers at once, for each worker',
    default: `${DEFAULT_MAX_SESSIONS}`,
    schema: wholeNumber(1, MOST_SESSIONS),
  },
  maxTranscodes: {
    value: 'count',
    help: 'most video tracks transcoded at once; by default one for each core',
    schema: wholeNumber(0, MOST_TRANSCODES).optional(),
  },
  sendPath: { value: 'path', help: 'native or portable', default: 'native', schema: settingsSchema.shape.sendPath },
  dtlsCert: {
    value: 'file',
    help: 'PEM certificate for DTLS; by default a new one at each start',
    schema: z.string().optional(),
  },
  dtlsKey: { value: 'file', help: 'PEM key of that certificate', schema: z.string().optional() },
  interceptor: {
    value: 'files',
    help: 'modules whose default export is an interceptor factory',
    list: true,
    schema: commaSeparated,
  },
  logLevel: {
    value: 'level',
    help: 'debug, info, warn, error or silent',
    default: 'info',
    schema: z.enum(['debug', 'info', 'warn', 'error', 'silent']),
  },
} as const satisfies Flags;

export type Identity = Pick<RelayOptions, 'id' | 'edgeUrl' | 'joinToken' | 'advertiseLoopback'>;
export type RelayStarter = (identity: Identity, own?: Partial<RelayOptions>) => Promise<Relay>;

/** Reads the files that the flags name, and returns the function that starts the relay. */
export async function prepareRelay(
  flags: FlagValues<typeof relayFlags>,
  tls: PemPair | undefined,
  log: Logger,
): Promise<RelayStarter> {
  const { webrtcPort, publicIp: publicAddresses, mediaHost, maxSessions, maxTranscodes, sendPath } = flags;
  const listeners = listenersOf(flags, tls !== undefined);
  const turn = turnOf(flags, tls, log);
  const dtls = readPemPair('dtls', [flags.dtlsCert, flags.dtlsKey], (pair) => loadIdentity(pair.certificate, pair.key));
  // Only now, since it is half of what every other command would spend on starting.
  const { defaultInterceptors, startRelay } = await import('../relay-node/index.ts');
  const interceptors = await loadInterceptors(defaultInterceptors(), flags.interceptor);
  return (identity, own) =>
    startRelay({
      ...identity,
      http: httpOf(flags, listenerHostOf(flags, identity)),
      recordingDir: flags.recordingDir ?? resolve(flags.dataDir, 'recordings'),
      mediaDir: flags.mediaDir ?? resolve(flags.dataDir, 'media'),
      webrtcPort,
      turn,
      publicAddresses,
      listeners: listeners.map((listener) => ({ ...listener, host: listenerHostOf(flags, identity) })),
      mediaHost,
      tls,
      maxSessions,
      maxTranscodes,
      sendPath,
      dtls,
      interceptors,
      log,
      stunServer: flags.stunServer,
      region: flags.region,
      position: flags.location,
      drainSeconds: flags.drainSeconds,
      ...own,
    }).catch((error) => {
      throw explainListenError(error) ?? explainBindError(error, `UDP port ${webrtcPort}`, '--webrtc-port');
    });
}

/** Nobody elsewhere can get a token, or use WHIP, at an edge on loopback. An open app there is not meant for them. */
export function listenerHostOf(
  { mediaHost, publicIp }: FlagValues<typeof relayFlags>,
  { advertiseLoopback }: Identity,
): string | undefined {
  return mediaHost ?? (advertiseLoopback && publicIp.length === 0 ? '127.0.0.1' : undefined);
}

async function loadInterceptors(registry: InterceptorRegistry, files: readonly string[]): Promise<InterceptorRegistry> {
  for (const file of files) {
    try {
      const { default: factory } = await import(pathToFileURL(resolve(file)).href);
      if (typeof factory !== 'function') throw new Error('its default export is not a function');
      // Parity must be made of what is really sent.
      registry.add(file, factory, { before: 'fec-sender' });
    } catch (error) {
      throw new UsageError(`--interceptor ${file}: ${(error as Error).message}`);
    }
  }
  return registry;
}
