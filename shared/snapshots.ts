// A JPEG of a live stream: what a client may ask for, and what the edge asks of a relay.
import { z } from 'zod';
import { Refusal } from './refusal.ts';
import { renditionSchema } from './renditions.ts';
import { streamPathSchema } from './stream-path.ts';

export const SNAPSHOT_PROTOCOL = 'snapshot';
export const JPEG_TYPE = 'image/jpeg';
/** In base64 it still fits a message of the link. */
export const MAX_SNAPSHOT_BYTES = 700 * 1024;
/** How long one picture serves every request. */
export const SNAPSHOT_LIFETIME_MS = 3_000;
/** A relay gives a snapshot up after this, be it for want of a keyframe or of a turn. */
export const MAX_SNAPSHOT_WAIT_MS = 10_000;

const WIDTH = { least: 16, most: 4096 } as const;
const WIDTH_RULE = `must be a whole number of pixels from ${WIDTH.least} to ${WIDTH.most}`;

export const snapshotQuerySchema = z.object({
  width: z.coerce
    .number<number>(WIDTH_RULE)
    .int(WIDTH_RULE)
    .min(WIDTH.least, WIDTH_RULE)
    .max(WIDTH.most, WIDTH_RULE)
    .optional()
    .describe('The picture is made no wider than this, and keeps its shape'),
});

export const SNAPSHOT_PROBLEMS = {
  404: 'The stream is not live',
  409: 'No keyframe came in time',
  422: 'It has no video, the video cannot be decoded, or the relay lacks node-av',
  503: 'The relay is busy with other snapshots, or out of reach',
} as const;

export const snapshotMethods = {
  'stream.snapshot': {
    params: snapshotQuerySchema.extend({ path: streamPathSchema, rendition: renditionSchema.optional() }),
    result: z.object({
      base64: z.string(),
      /** When the relay got the picture, on the wall clock. */
      capturedAtMs: z.number(),
      /** Until then, the same request gets the same picture. */
      freshForMs: z.number(),
    }),
  },
};

export function notLive(path: string): Refusal {
  return new Refusal('not-found', `Nobody is publishing ${path}, so it has no picture.`, 'not-publishing');
}
