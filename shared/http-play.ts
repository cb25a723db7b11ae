// Live HLS, DASH and HTTP-FLV: the settings of an app, and what the edge asks of a relay.
import { z } from 'zod';
import { DEFAULT_PLAYLIST } from './playlists.ts';

export const HTTP_PROTOCOLS = ['hls', 'dash', 'flv'] as const;
export type HttpProtocol = (typeof HTTP_PROTOCOLS)[number];

/** At the edge, for "app/stream". */
export const HTTP_PATHS: Readonly<Record<HttpProtocol, (path: string) => string>> = {
  hls: (path) => `/hls/${path}/${DEFAULT_PLAYLIST}.m3u8`,
  dash: (path) => `/dash/${path}/${DEFAULT_PLAYLIST}.mpd`,
  flv: (path) => `/flv/${path}.flv`,
};
export const MANIFEST_TYPES = { hls: 'application/vnd.apple.mpegurl', dash: 'application/dash+xml' } as const;
/** How long a request for a manifest waits for media. Players give up after 20 s. */
export const MANIFEST_WAIT_MS = 15_000;

export const segmentFormatSchema = z.enum(['fmp4', 'ts'], 'must be "fmp4" or "ts"');

export const httpSettingsShape = {
  segmentSeconds: z
    .int()
    .min(1)
    .max(12)
    .default(2)
    .describe("Segments are longer if the publisher's keyframes are further apart"),
  segmentCount: z.int().min(3).max(100).default(6).describe('How many segments of full length a playlist lasts'),
  rewindSeconds: z.int().min(0).max(3600).default(0).describe('How far back a viewer can go, beyond those'),
  lowLatency: z.boolean().default(true).describe('Whether fMP4 is sent before its segment is whole'),
  partMs: z.int().min(100).max(1000).default(400).describe('How much of it is sent at a time, at most'),
  segments: segmentFormatSchema.default('fmp4').describe('Of HLS, for players that give no ?segments='),
};
export type HttpSettings = z.infer<z.ZodObject<typeof httpSettingsShape>>;

export const httpViewingSchema = z.object({
  protocol: z.enum(HTTP_PROTOCOLS),
  segments: segmentFormatSchema.optional(),
  lowLatency: z.boolean().optional(),
  /** Those that the player has besides H.264 and AAC, as it wrote them. */
  codecs: z.string().max(128).optional(),
  /** Where the viewer reached the edge. */
  edge: z.object({ hostname: z.string().max(253), isSecure: z.boolean() }),
});
export type HttpViewing = z.infer<typeof httpViewingSchema>;
