// A channel is a stream made of other streams' tracks. As a relay is told it, and as that reports it.
import { z } from 'zod';
import { streamPathSchema } from './stream-path.ts';
import { streamSettingsSchema } from './stream-settings.ts';

/** These two are of all apps together, since one relay may have to run them all, and each is one of its streams. */
export const MAX_CHANNELS = 100;
export const MAX_CHANNEL_SOURCES = 200;
export const MAX_CHANNEL_TRACKS = 16;

const word = z.string().max(64);

const trackOrderSchema = z.object({
  name: z.string().max(128),
  /** Never the name of a rendition: that has become `variant`. */
  stream: streamPathSchema,
  kind: z.enum(['video', 'audio', 'data']),
  variant: z.string().max(128).optional(),
  index: z.int().min(0).optional(),
  language: word.optional(),
});
export type TrackOrder = z.infer<typeof trackOrderSchema>;

const channelOrderSchema = z.object({
  path: streamPathSchema,
  tracks: z.array(trackOrderSchema).max(MAX_CHANNEL_TRACKS),
});
export type ChannelOrder = z.infer<typeof channelOrderSchema>;

const trouble = {
  reason: word.optional(),
  detail: z.string().optional().describe('What is wrong, if anything is'),
  cure: z.string().nullish(),
};

const trackStatusSchema = z.object({
  name: z.string(),
  stream: z.string().describe('The path that it is read from'),
  kind: word,
  state: word.describe(
    '"starting", then "live"; "missing" while its stream has no publisher; "lacking" if that has no such track; "stalled" while it sends nothing',
  ),
  since: z.iso.datetime(),
  codec: word.optional(),
  ...trouble,
});
export type TrackStatus = z.infer<typeof trackStatusSchema>;

export const channelStatusSchema = z.object({
  path: z.string(),
  state: word.describe(
    '"live"; "waiting" while none of its tracks is live; "connecting" or "retrying" for its name; "unplaced" without a relay',
  ),
  since: z.iso.datetime().optional(),
  ...trouble,
  tracks: z.array(trackStatusSchema),
});
export type ChannelStatus = z.infer<typeof channelStatusSchema>;

const nothing = z.object({});

/** The edge's requests. */
export const channelMethods = {
  /** All that this relay is to run. */
  'channel.configure': {
    params: z.object({
      channels: z.array(channelOrderSchema).max(MAX_CHANNELS),
      /** Each `stamp` changes with the settings of that stream, and then the relay asks for it again. */
      sources: z.array(z.object({ path: streamPathSchema, stamp: word })).max(MAX_CHANNEL_SOURCES),
    }),
    result: nothing,
  },
  /** The relay has asked for this source. It keeps the stream from now on, with a publisher or without. */
  'channel.hold': { params: streamSettingsSchema, result: z.object({ hasCopy: z.boolean() }) },
  'channel.list': { params: nothing, result: z.object({ items: z.array(channelStatusSchema) }) },
};
