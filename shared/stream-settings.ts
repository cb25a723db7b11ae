// What the edge tells a relay of a stream, with each session and whenever it changes.
import { z } from 'zod';
import { forwardSchema, MAX_FORWARDS } from './feeds.ts';
import { itemsSchema } from './files.ts';
import { linkedPlaylistsSchema } from './playlists.ts';
import { policySchema } from './policy.ts';
import { MAX_RULES, recordingPlanSchema } from './recording/settings.ts';
import { MAX_RENDITIONS, renditionSchema } from './renditions.ts';
import { streamPathSchema } from './stream-path.ts';

/** Each that is absent, other than the policy, stays as it is. */
export const streamSettingsSchema = z.object({
  path: streamPathSchema,
  policy: policySchema.prefault({}),
  /** How the stream is to be recorded. */
  plans: z.array(recordingPlanSchema).max(MAX_RULES).optional(),
  /** Where it is pushed to while it has a source. */
  forwards: z.array(forwardSchema).max(MAX_FORWARDS).optional(),
  /** The app's renditions that transcode video, among which viewers of WebRTC may choose. */
  ladder: z.array(renditionSchema).max(MAX_RENDITIONS).optional(),
  /** Those that transcode sound, for playlists to name. */
  audioRenditions: z.array(renditionSchema).max(MAX_RENDITIONS).optional(),
  playlists: linkedPlaylistsSchema.optional(),
  /** While it has viewers and no source, the relay asks to pull it. */
  hasOrigin: z.boolean().optional(),
  /** What it plays to them until a publisher has connected. */
  fallback: itemsSchema.nullable().optional(),
});
export type StreamSettings = z.infer<typeof streamSettingsSchema>;
export const destinationSchema = streamSettingsSchema.extend({
  /** The name is claimed for this relay, so a viewer may wait here even if it is the first. */
  claimed: z.boolean().default(false),
});
export type Destination = z.infer<typeof destinationSchema>;
