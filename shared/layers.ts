// The qualities in which a viewer can have a stream's video: a publisher's simulcast layers, and the app's renditions.
import { z } from 'zod';

/** Browsers send three, and OBS up to four. */
export const MAX_SIMULCAST_LAYERS = 4;
/** VP8 has no more, and no browser sends more than three. */
export const MAX_TEMPORAL_LAYERS = 4;
/** Once the macros in it are filled in. */
export const MAX_LAYER_NAME_LENGTH = 160;
/** The id of the video of a publisher that sends only one. */
export const SOURCE_LAYER = 'source';
/** In place of an id, where one must be given. */
export const AUTOMATIC = 'auto';

/** A rid, the key of a rendition, or "source". */
export const layerIdSchema = z.string().regex(/^[\w.-]{1,128}$/, 'must be 1 to 128 letters, digits, "_", "-" or "."');

const count = z.number().nonnegative();

export const layerReportSchema = z.object({
  id: layerIdSchema,
  name: z.string().max(MAX_LAYER_NAME_LENGTH).optional().describe("Of a playlist's entry, for showing"),
  source: z.enum(['publisher', 'rendition']),
  active: z.boolean().describe('False for a layer that the publisher has paused or has yet to send'),
  width: count.optional(),
  height: count.optional(),
  bitrate: count.optional().describe('Payload bits per second. For a rendition, what it is set to'),
  temporalLayers: count.optional().describe('If there are several'),
});
export type LayerReport = z.infer<typeof layerReportSchema>;

export const layerStateSchema = z.object({
  layers: z.array(layerReportSchema).describe('Best first'),
  current: layerIdSchema.nullable().describe('The one being sent. None while video is held back for the sake of sound'),
  automatic: z.boolean(),
});
export type LayerState = z.infer<typeof layerStateSchema>;

export const layerChoiceSchema = z.object({
  layer: layerIdSchema.optional().describe('If absent, the best that the link carries'),
  maxTemporalLayer: z.int().min(0).optional().describe('0 leaves the fewest frames'),
});
export type LayerChoice = z.infer<typeof layerChoiceSchema>;
