// What a relay says about itself and what it holds. The API returns these shapes as they are.
// Values that later releases will add to are strings, not enums, so that an older edge still reads them.
import { z } from 'zod';
import { positionSchema, regionSchema } from './fleet.ts';
import { grantSchema } from './grant.ts';
import { layerReportSchema } from './layers.ts';
import { dataReportSchema } from './messages.ts';
import { playlistReportSchema } from './playlists.ts';
import { DEFAULT_VHOST } from './stream-path.ts';
import { turnUrlsSchema } from './transports.ts';

export const relayIdSchema = z
  .string()
  .regex(/^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$/, 'must be 1 to 64 letters, digits, "_" or "-"');

const count = z.number().nonnegative();
const word = z.string().max(64);

const trackReportSchema = z.object({
  kind: word.describe('"audio", "video" or "data"'),
  name: z.string().max(128).optional().describe("Of a channel's track"),
  codec: word.describe(
    'H264, H265, VP8, VP9, AV1, MPEG2, MPEG4, FLV1; opus, AAC, MP3, MP2, AC3, EAC3, PCMU, PCMA, G722; KLV',
  ),
  clockRate: count,
  profile: word.optional().describe('Read from the bitstream. For H.264, a profile-level-id'),
  width: count.optional().describe('Known from the first keyframe on'),
  height: count.optional(),
  bFrames: z.boolean().optional().describe('True once frames have come out of the order that they are shown in'),
  keyframeIntervalMs: count.optional().describe('Between the last two keyframes, if the publisher makes them unasked'),
  channels: count.optional(),
  language: word.optional(),
  bitrate: count.describe('Payload bits per second, over the last two seconds'),
});
export type TrackReport = z.infer<typeof trackReportSchema>;

const conversionReportSchema = z.object({
  kind: word,
  from: word.describe('A codec'),
  to: word,
  rendition: z.string().optional().describe('The key of the rendition that asks for it'),
  state: word.describe('"starting", "running", "restarting", or "unavailable" for one that is wanted and cannot run'),
  reason: word.describe('"codec", "b-frames", "recovery-points" or "rendition"'),
  detail: z.string().describe('Why it is needed, and what is wrong if anything is'),
  cure: z.string().nullable().describe("The encoder's setting that would avoid it"),
  readers: count,
  restarts: count,
});
export type ConversionReport = z.infer<typeof conversionReportSchema>;

export const streamReportSchema = z.object({
  path: z.string().describe('"app/stream", with "vhost/" before it outside the default virtual host'),
  vhost: z.string().default(DEFAULT_VHOST),
  app: z.string(),
  stream: z.string(),
  state: word.describe('"connecting" until the publisher has connected, then "live"'),
  relay: relayIdSchema,
  publisher: word.describe("The id of the publisher's session"),
  standbys: z.array(word).default([]).describe('The sessions that wait to take over from it'),
  viewers: count,
  startedAt: z.iso.datetime(),
  tracks: z.array(trackReportSchema),
  playlists: z.array(playlistReportSchema).optional().describe('Those that are configured, as they are now'),
  layers: z.array(layerReportSchema).optional().describe('If the publisher sends simulcast. Best first'),
  conversions: z.array(conversionReportSchema).default([]).describe('What is being transcoded, and why'),
});
export type StreamReport = z.infer<typeof streamReportSchema>;

export const sessionStatisticsSchema = z.object({
  packetsReceived: count,
  bytesReceived: count.describe('Payload bytes'),
  packetsSent: count,
  bytesSent: count.describe('Payload bytes'),
  packetsLost: count.describe('From a publisher: still missing after repair. To a viewer: as the viewer reports'),
  packetsRecovered: count.describe('Missing packets from a publisher that a retransmission made good'),
  packetsRebuilt: count.default(0).describe('Missing packets from a publisher that FEC made good'),
  parityPackets: count.default(0).describe('Packets of FEC, received from a publisher or sent to a viewer'),
  packetsRetransmitted: count,
  packetsNacked: count.describe('Packets asked for again, by either side'),
  keyframeRequests: count.describe('Sent to a publisher, or received from a viewer'),
  jitterMs: count,
  roundTripMs: count.nullable(),
});
export type SessionStatistics = z.infer<typeof sessionStatisticsSchema>;

export const sessionReportSchema = z.object({
  id: word,
  action: word.describe('"publish" or "play"'),
  protocol: word.describe('"whip", "whep", "srt", "rtmp", "rtsp", "udp", "hls", "dash" or "flv"'),
  path: z.string(),
  rendition: z.string().optional().describe('The key of the rendition that it plays'),
  layer: z
    .string()
    .nullable()
    .optional()
    .describe('The one that a viewer of WebRTC gets. Null while its video is held back'),
  linkBitrate: count.optional().describe("What a viewer's link carried of video when it was last full or probed"),
  relay: relayIdSchema,
  state: word.describe('"connecting", "connected", or "standby" for a connected publisher that is not on air'),
  grant: grantSchema.optional().describe('How it was admitted'),
  remoteAddress: word.nullable().describe('Where its media goes to or comes from'),
  via: word.optional().describe('For WebRTC: "udp", "tcp", "turn-udp", "turn-tcp" or "turn-tls"'),
  srtpProfile: word.nullable(),
  createdAt: z.iso.datetime(),
  statistics: sessionStatisticsSchema,
  data: dataReportSchema.optional().describe('Of its data channels, if it has had any'),
});
export type SessionReport = z.infer<typeof sessionReportSchema>;

const relayUsageSchema = z.object({
  publishers: count,
  viewers: count,
  packetsReceived: count.describe('This and the next three count from the start of the relay'),
  bytesReceived: count,
  packetsSent: count,
  bytesSent: count,
  cpuSeconds: count,
  memoryBytes: count,
});
export type RelayUsage = z.infer<typeof relayUsageSchema>;

export const relayReportSchema = z.object({
  version: word,
  machine: relayIdSchema.optional().describe('The id of the first worker of the same "millrace relay"'),
  worker: count.optional().describe('From 1'),
  region: regionSchema.optional(),
  position: positionSchema.optional(),
  draining: z.iso.datetime().optional().describe('If it takes no new sessions: by when it will have stopped'),
  cpu: count.optional().describe('The share of a core that it has used of late'),
  sendPath: z.enum(['native', 'portable']),
  segmentationOffload: z.boolean().describe('Whether the native send path uses UDP GSO'),
  addresses: z.array(word).max(16).describe('As advertised, best first'),
  webrtcPort: count,
  webrtcTcp: z.boolean().optional().describe('Whether it has that port for TCP too'),
  turn: z.object({ urls: turnUrlsSchema, allocations: count }).optional().describe('Its own TURN server'),
  listeners: z
    .array(
      z.object({
        protocol: word.describe('"srt", "rtmp", "rtmps" or "rtsp"'),
        port: count,
        address: word.optional().describe('If it listens on one alone'),
        action: word.optional(),
      }),
    )
    .max(32)
    .optional()
    .describe('"action" is what an SRT port does with a stream id that does not say'),
  http: z
    .object({
      port: count,
      securePort: count.optional(),
      url: z.string().optional().describe('Where it sends viewers, if it was told'),
    })
    .optional()
    .describe('Its ports for HLS, DASH and FLV'),
  packaging: z
    .object({
      streams: count.describe('Those that are being cut into segments'),
      bytes: count.describe('Of the segments that it holds'),
      frames: count.describe('Put into segments, from the start of the relay'),
    })
    .optional(),
  transcoding: z
    .object({ video: count, maxVideo: count, audio: count, missing: z.string().optional().describe('Why it cannot') })
    .optional(),
  feeds: z
    .array(z.object({ kind: word, state: word, count }))
    .max(64)
    .optional()
    .describe('How many origins, ports for MPEG-TS and forwards are in each state'),
  cascade: z
    .object({
      copies: count.describe('Streams that it pulls from other relays'),
      hops: count.describe('One for each stream and each relay that pulls it from this one'),
    })
    .optional(),
  socketBufferBytes: count.optional().describe("The smaller of a WebRTC socket's two buffers"),
  usage: relayUsageSchema.optional(),
  data: dataReportSchema.optional().describe('Of data channels, from the start of the relay'),
  recording: z
    .object({
      running: count,
      failing: count,
      pendingSegments: count.describe('On its disk, and not uploaded yet. Those being written count'),
      pendingBytes: count,
    })
    .optional(),
  channels: count.optional().describe('Absent for a relay that is too old to run any'),
  streams: count,
  maxStreams: count,
  sessions: count,
  maxSessions: count,
  dropped: z.record(word, count).describe('Datagrams and link messages dropped since the relay started, by cause'),
});
export type RelayReport = z.infer<typeof relayReportSchema>;

/** The part that placement needs. A relay sends it unasked, whenever it has changed by much. */
export const relayLoadSchema = relayReportSchema.pick({
  machine: true,
  worker: true,
  region: true,
  position: true,
  draining: true,
  cpu: true,
  channels: true,
  streams: true,
  maxStreams: true,
  sessions: true,
  maxSessions: true,
});
export type RelayLoad = z.infer<typeof relayLoadSchema>;
