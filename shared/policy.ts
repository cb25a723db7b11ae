import { z } from 'zod';
import { httpSettingsShape } from './http-play.ts';

const milliseconds = (least: number, most: number, usual: number): z.ZodDefault<z.ZodInt> =>
  z.int().min(least).max(most).default(usual);

/** The settings of an app that a relay enforces. It holds no secrets, and parsing an app with it leaves those out. */
export const policySchema = z.object({
  secondPublisher: z
    .enum(['refuse', 'take-over', 'stand-by'])
    .default('refuse')
    .describe('What a publisher gets if the name has one'),
  failoverMs: milliseconds(100, 30_000, 500).describe('How long a publisher may send nothing before a standby goes on'),
  waitForPublisher: z.boolean().default(false).describe('Whether a viewer may join before there is a publisher'),
  publisherWaitMs: milliseconds(0, 24 * 3600_000, 60_000).describe('How long a viewer stays without a publisher'),
  maxViewers: z.int().min(0).optional().describe('Of each stream'),
  maxBitrateKbps: z.int().min(32).max(10_000_000).optional().describe("Of each publisher's audio and video together"),
  transcodeVideo: z
    .boolean()
    .default(true)
    .describe('Whether video is transcoded for a viewer that cannot play it as it is'),
  adaptive: z
    .boolean()
    .default(true)
    .describe("Whether a WebRTC viewer's link is measured, and its video chosen to fit"),
  fecFromPublishers: z.boolean().default(true).describe('Whether a WebRTC publisher may add ULPFEC to VP8 and H.264'),
  fecToViewers: z.boolean().default(false).describe('Whether WebRTC viewers that lose packets get FEC. It costs CPU'),
  keyframeRequestIntervalMs: milliseconds(100, 60_000, 500).describe('A publisher is asked no more often than this'),
  klvSamplingMs: milliseconds(0, 60_000, 1_000).describe('How often KLV becomes a WebVTT cue in HLS. 0 for never'),
  http: z.object(httpSettingsShape).prefault({}),
  // A publisher holds a name while it connects, so it gets less time than a viewer. OBS gives up after 8 s too.
  publishTimeoutMs: milliseconds(1_000, 120_000, 8_000).describe('How long a publisher may take to connect'),
  playTimeoutMs: milliseconds(1_000, 120_000, 20_000).describe('How long a viewer may take to connect'),
  // RFC 7675 §5.1 allows no more.
  silenceTimeoutMs: milliseconds(2_000, 30_000, 30_000).describe('How long a peer may be silent before it is dropped'),
});
export type Policy = z.infer<typeof policySchema>;

export const DEFAULT_POLICY: Policy = policySchema.parse({});
