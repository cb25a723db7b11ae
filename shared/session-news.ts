// What a relay tells the edge about a WebRTC session whose client has subscribed. It is state, not history: a message
// has the parts that have changed, and a new subscription gets them all.
import { z } from 'zod';
import { sessionIdSchema } from './knock.ts';
import { layerStateSchema } from './layers.ts';

/** What a subscriber may ask for. That the session is leaving or has ended is told to every one. */
export const topicSchema = z.enum(['active', 'layers', 'viewers']);
export type Topic = z.infer<typeof topicSchema>;

/** `section` is the place of the video among the session's m= sections. */
export const videoStateSchema = layerStateSchema.extend({ section: z.int() });
export type VideoState = z.infer<typeof videoStateSchema>;

/** In place of the reason, for a session that ended while nobody was following it. */
export const UNSEEN_END = 'unknown';

const sessionNewsSchema = z.object({
  /** The stream has a publisher. */
  active: z.boolean().optional(),
  layers: videoStateSchema.optional(),
  /** Of the stream, on all relays. */
  viewers: z.int().optional(),
  /** The relay is draining, and another has the stream. */
  leaving: z.literal(true).optional(),
  /** The reason's code alone, since its detail is for the operator. */
  ended: z.string().max(64).optional(),
});
export type SessionNews = z.infer<typeof sessionNewsSchema>;

export const MAX_SESSIONS_PER_BULLETIN = 2_000;
export const sessionIdsSchema = z.array(sessionIdSchema).max(MAX_SESSIONS_PER_BULLETIN);

/** A crowd on one stream mostly has the same news, which then crosses the link once. */
export const bulletinSchema = z.object({ sessionIds: sessionIdsSchema, news: sessionNewsSchema });
export type Bulletin = z.infer<typeof bulletinSchema>;

export const MAX_BULLETINS_PER_MESSAGE = 200;
