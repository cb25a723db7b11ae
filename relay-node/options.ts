import { isIP } from 'node:net';
import { availableParallelism } from 'node:os';
import type { Logger } from 'pino';
import { z } from 'zod';
import { describeIssues } from '../shared/describe-issues.ts';
import { drainSecondsSchema, MAX_WORKERS, positionSchema, regionSchema } from '../shared/fleet.ts';
import { actionSchema } from '../shared/grant.ts';
import { relayIdSchema } from '../shared/reports.ts';
import { secretSchema } from '../shared/secret.ts';
import type { InterceptorRegistry } from './interceptors/registry.ts';
import { MAX_ADVERTISED_ADDRESSES } from './net/addresses.ts';
import type { TlsIdentity } from './net/tcp-port.ts';
import type { HttpOptions } from './servers/http/server.ts';

export const DEFAULT_WEBRTC_PORT = 8189;
export const DEFAULT_HTTP_PORT = 8788;
export const DEFAULT_HTTPS_PORT = 8789;
export const DEFAULT_MAX_SESSIONS = 2_000;
export const DEFAULT_DRAIN_SECONDS = 30;
export const MOST_SESSIONS = 100_000;
export const MAX_LISTENERS = 32;
export const MAX_TURN_LISTENERS = 16;
export const MOST_TRANSCODES = 256;

/** A port for a protocol other than WebRTC. */
export interface Listener {
  readonly protocol: 'srt' | 'rtmp' | 'rtmps' | 'rtsp';
  /** 0 picks a free one. */
  readonly port: number;
  /** An IP address. By default, `mediaHost`. */
  readonly host?: string | undefined;
  /** What an SRT port does with a stream id that does not say. By default it plays. */
  readonly action?: 'publish' | 'play';
  /** If the port cannot be had, the relay warns and does without. */
  readonly isOptional?: boolean;
}

/** `turn` takes its port for UDP and TCP, and `turns` for TLS. Both listen on every address. */
export interface TurnListener extends Pick<Listener, 'port' | 'isOptional'> {
  readonly protocol: 'turn' | 'turns';
}

export interface TurnOptions {
  readonly listeners: readonly TurnListener[];
  /** The host in `turns:` URLs, which the certificate must be for. */
  readonly hostName?: string | undefined;
}

export interface RelayOptions {
  /** Unique among the relays of one edge. */
  readonly id: string;
  /** The edge's HTTP or HTTPS address. */
  readonly edgeUrl: string;
  /** It may be left out once there is a `credential`. */
  readonly joinToken?: string;
  /** What `onCredential` last gave. */
  readonly credential?: string;
  /** The relay's own, whenever the edge has accepted it or given it for the join token. It is a secret, and worth keeping. */
  onCredential?(credential: string): void;
  /** Relays of one region pass a stream to each other first. By default, Cloudflare's data centre. */
  readonly region?: string;
  /** By default, where Cloudflare takes it to be. */
  readonly position?: { readonly latitude: number; readonly longitude: number };
  /** For one of several on a machine, which are used in order from 1. `machine` is the id of the first. */
  readonly worker?: { readonly machine: string; readonly number: number };
  /** How long `drain` takes at most, unless it is told otherwise. By default 30. */
  readonly drainSeconds?: number;
  /** UDP, and TCP if that is free. 0 picks one. */
  readonly webrtcPort?: number;
  /** The TURN server that leads to that port. By default, none. */
  readonly turn?: TurnOptions;
  /** The IP addresses to advertise, best first. By default, the machine's own. */
  readonly publicAddresses?: readonly string[];
  /** Without `publicAddresses`, it is asked for the address of the NAT. Without either, the edge's view of it is used. */
  readonly stunServer?: { readonly host: string; readonly port: number };
  /** Adds 127.0.0.1 after the machine's own addresses. */
  readonly advertiseLoopback?: boolean;
  /** By default, none. */
  readonly listeners?: readonly Listener[];
  /** The IP address of the listeners, and of the ports for MPEG-TS. By default, every one. */
  readonly mediaHost?: string;
  /** For HTTPS, RTMPS and TURN over TLS. */
  readonly tls?: TlsIdentity;
  /** Of video, at once. By default one for each core. */
  readonly maxTranscodes?: number;
  /** Where to serve HLS, DASH, FLV and `/metrics`. By default, nowhere. */
  readonly http?: HttpOptions;
  /** Where recordings are written before they are uploaded. It is made when needed. Without it, none can be. */
  readonly recordingDir?: string;
  /** The only place that files are played from. Without it, none can be. */
  readonly mediaDir?: string;
  readonly maxSessions?: number;
  /** `native`, the default, falls back to `portable` with a warning. */
  readonly sendPath?: 'native' | 'portable';
  /** In PEM, with an RSA or ECDSA P-256 key. By default a new certificate is made at each start. */
  readonly dtls?: { readonly certificate: string; readonly key: string };
  /** By default, `defaultInterceptors()`. */
  readonly interceptors?: InterceptorRegistry;
  /** By default nothing is logged. */
  readonly log?: Logger;
}

const addressSchema = z
  .string()
  .refine((text) => isIP(text) !== 0 && !text.includes('%'), 'must be an IP address: Firefox refuses host names')
  .refine((text) => !/^[0.:]+$/.test(text), 'must be an address that clients can send to');

const port = z.int().min(0).max(65_535);
const hostSchema = z.string().refine((text) => isIP(text) !== 0, 'must be an IP address');
const listenerSchema = z.object({
  protocol: z.enum(['srt', 'rtmp', 'rtmps', 'rtsp']),
  port,
  host: hostSchema.optional(),
  action: actionSchema.optional(),
  isOptional: z.boolean().optional(),
});

export const turnHostSchema = z.union([z.hostname(), z.ipv6()], 'must be a host name or an IP address, with no port');
const turnSchema = z.object({
  listeners: z
    .array(z.object({ protocol: z.enum(['turn', 'turns']), port, isOptional: z.boolean().optional() }))
    .max(MAX_TURN_LISTENERS),
  hostName: turnHostSchema.optional(),
});

export const httpUrlSchema = z
  .string()
  .max(512)
  .refine(
    (text) => /^https?:\/\/[\w.:[\]-]+(\/[\w./~-]*)?$/.test(text) && URL.canParse(text),
    'must be an http:// or https:// URL, with no login or query',
  );

/** The options that are plain data. The command line checks its flags against these. */
export const settingsSchema = z.object({
  id: relayIdSchema,
  edgeUrl: z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// URL' }),
  joinToken: secretSchema.optional(),
  credential: secretSchema.optional(),
  region: regionSchema.optional(),
  position: positionSchema.optional(),
  worker: z.object({ machine: relayIdSchema, number: z.int().min(1).max(MAX_WORKERS) }).optional(),
  drainSeconds: drainSecondsSchema.default(DEFAULT_DRAIN_SECONDS),
  stunServer: z.object({ host: z.string().min(1).max(253), port: port.min(1) }).optional(),
  webrtcPort: port.default(DEFAULT_WEBRTC_PORT),
  turn: turnSchema.default({ listeners: [] }),
  publicAddresses: z
    .array(addressSchema)
    .max(MAX_ADVERTISED_ADDRESSES, `must be at most ${MAX_ADVERTISED_ADDRESSES} addresses`)
    .default([]),
  advertiseLoopback: z.boolean().default(false),
  listeners: z.array(listenerSchema).max(MAX_LISTENERS).default([]),
  mediaHost: hostSchema.optional(),
  maxTranscodes: z.int().min(0).max(MOST_TRANSCODES).default(Math.min(availableParallelism(), MOST_TRANSCODES)),
  http: z
    .object({
      host: z.string().min(1),
      port,
      viewerHost: hostSchema.optional(),
      securePort: port.optional(),
      publicUrl: httpUrlSchema.optional(),
    })
    .optional(),
  recordingDir: z.string().min(1).optional(),
  mediaDir: z.string().min(1).optional(),
  maxSessions: z.int().min(1).max(MOST_SESSIONS).default(DEFAULT_MAX_SESSIONS),
  sendPath: z.enum(['native', 'portable']).default('native'),
});

export function checkOptions(options: RelayOptions): z.infer<typeof settingsSchema> {
  const parsed = settingsSchema.safeParse(options);
  if (!parsed.success) throw new TypeError(`Bad relay options: ${describeIssues(parsed.error)}`);
  if (!options.joinToken && !options.credential) throw new TypeError('Bad relay options: joinToken is required');
  if (!options.tls && parsed.data.listeners.some(({ protocol }) => protocol === 'rtmps'))
    throw new TypeError('Bad relay options: a listener for rtmps needs tls');
  const { listeners, hostName } = parsed.data.turn;
  if (!(options.tls && hostName) && listeners.some(({ protocol }) => protocol === 'turns'))
    throw new TypeError('Bad relay options: a listener for turns needs tls and turn.hostName');
  return parsed.data;
}
