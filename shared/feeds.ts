// What a relay does without a client: it pulls from origins, listens for MPEG-TS, and forwards. As it is told, and as it reports.
import { z } from 'zod';
import { programmeSchema } from './files.ts';
import { renditionSchema } from './renditions.ts';
import { relayIdSchema } from './reports.ts';
import { streamPathSchema } from './stream-path.ts';

export const MAX_FORWARDS = 16;
/** Origins that are always on, and ports for MPEG-TS: of each, on one relay. */
export const MAX_STANDING_INPUTS = 500;

/** The protocol that each scheme stands for. HTTP is WHEP for an origin, and WHIP for a forward. */
export const SCHEMES = {
  rtsp: 'rtsp',
  rtsps: 'rtsp',
  rtmp: 'rtmp',
  rtmps: 'rtmp',
  srt: 'srt',
  http: 'webrtc',
  https: 'webrtc',
} as const;

/** Another server. Its URL has every variable filled in, and may hold credentials, so it is never logged. */
export const remoteSchema = z.object({
  url: z.string().max(4096),
  /** The URL without its credentials. */
  shownUrl: z.string().max(4096),
  /** A bearer token, for WHIP and WHEP. */
  token: z.string().max(4096).optional(),
  /** For RTSP. By default TCP, and then UDP if that is refused. */
  transport: z.enum(['tcp', 'udp']).optional(),
  /** Its TLS certificate is not checked. */
  insecure: z.boolean().optional(),
  /** For an origin that is files. Its URL is then only a name, with a scheme that earlier relays say they do not know. */
  files: programmeSchema.optional(),
});
export type Remote = z.infer<typeof remoteSchema>;

export const forwardSchema = remoteSchema.extend({ name: z.string().max(128), rendition: renditionSchema.optional() });

export const udpInputSchema = z.object({
  path: streamPathSchema,
  port: z.int().min(1).max(65_535),
  /** A multicast group to join. */
  group: z.string().max(64).optional(),
  /** The name or an address of the interface that the group is joined on, or that unicast is taken on. */
  interface: z.string().max(64).optional(),
});
export type UdpInput = z.infer<typeof udpInputSchema>;

export const feedReportSchema = z.object({
  kind: z.string().max(64).describe('"origin", "udp", "file", "fallback" or "forward"'),
  path: z.string(),
  name: z.string().optional().describe('Of a forward'),
  relay: relayIdSchema,
  url: z.string().optional().describe('The one in use or last tried, without its credentials'),
  state: z
    .string()
    .max(64)
    .describe(
      '"connecting", "live", "retrying", "listening" for a port with no sender, or for files that play once "finished" or "interrupted"',
    ),
  since: z.iso.datetime(),
  failures: z.int().describe('Attempts that have failed since it was last live for a while'),
  retryAt: z.iso.datetime().optional(),
  reason: z.string().max(64).optional().describe('Why the last attempt ended'),
  detail: z.string().optional(),
  cure: z.string().nullish(),
  bytes: z.number().optional().describe('Sent or received, in the present attempt'),
  item: z.string().optional().describe('Of files: the one that is playing'),
  round: z.int().optional().describe('Of files: how often their list has been begun'),
});
export type FeedReport = z.infer<typeof feedReportSchema>;
/** Of files. `detail` is about the last that had to be left out. */
export type FeedProgress = Pick<FeedReport, 'item' | 'round' | 'detail'>;

/** What lists of them are ordered by. */
export function keyOfFeed({ path, kind, name = '', relay = '' }: Partial<FeedReport>): string {
  return [path, kind, name, relay].join(' ');
}
