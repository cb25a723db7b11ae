// What a relay says about itself and what it holds. The API returns these shapes as they are.
// Values that later releases will add to are strings, not enums, so that an older edge still reads them.
import { z } from 'zod';

export const relayIdSchema = z
  .string()
  .regex(/^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$/, 'must be 1 to 64 letters, digits, "_" or "-"');

const count = z.number().nonnegative();
const word = z.string().max(64);

const trackReportSchema = z.object({
  kind: word.describe('"audio" or "video"'),
  codec: word.describe('H264, H265, VP8, VP9, AV1, opus, PCMU, PCMA or G722'),
  clockRate: count,
  profile: word.optional().describe('Read from the bitstream. For H.264, a profile-level-id'),
  width: count.optional().describe('Known from the first keyframe on'),
  height: count.optional(),
  bitrate: count.describe('Payload bits per second, over the last two seconds'),
});
export type TrackReport = z.infer<typeof trackReportSchema>;

export const streamReportSchema = z.object({
  path: z.string(),
  app: z.string(),
  stream: z.string(),
  state: word.describe('"connecting" until the publisher has connected, then "live"'),
  relay: relayIdSchema,
  publisher: word.describe("The id of the publisher's session"),
  viewers: count,
  startedAt: z.iso.datetime(),
  tracks: z.array(trackReportSchema),
});
export type StreamReport = z.infer<typeof streamReportSchema>;

const sessionStatisticsSchema = z.object({
  packetsReceived: count,
  bytesReceived: count.describe('Payload bytes'),
  packetsSent: count,
  bytesSent: count.describe('Payload bytes'),
  packetsLost: count.describe('From a publisher: still missing after repair. To a viewer: as the viewer reports'),
  packetsRecovered: count.describe('Missing packets from a publisher that a retransmission made good'),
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
  protocol: word.describe('"whip" or "whep"'),
  path: z.string(),
  relay: relayIdSchema,
  state: word.describe('"connecting" or "connected"'),
  remoteAddress: word.nullable(),
  srtpProfile: word.nullable(),
  createdAt: z.iso.datetime(),
  statistics: sessionStatisticsSchema,
});
export type SessionReport = z.infer<typeof sessionReportSchema>;

export const relayReportSchema = z.object({
  version: word,
  sendPath: z.enum(['native', 'portable']),
  segmentationOffload: z.boolean().describe('Whether the native send path uses UDP GSO'),
  addresses: z.array(word).max(16).describe('As advertised, best first'),
  webrtcPort: count,
  streams: count,
  maxStreams: count,
  sessions: count,
  maxSessions: count,
  dropped: z.record(word, count).describe('Datagrams and link messages dropped since the relay started, by cause'),
});
export type RelayReport = z.infer<typeof relayReportSchema>;
