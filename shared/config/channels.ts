// The settings of one channel.
import { z } from 'zod';
import { MAX_CHANNEL_TRACKS } from '../channels.ts';
import { playlistsSchema } from '../playlists.ts';
import { relayIdSchema } from '../reports.ts';
import { nameSchema, streamPathSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';

const trackSchema = strictObject({
  name: nameSchema.describe('What the channel and its playlists call it'),
  stream: streamPathSchema.describe('Where it is read from. It may be the name of a rendition'),
  kind: z.enum(['video', 'audio', 'data']),
  variant: nameSchema.optional().describe("What a playlist of that stream would call it. By default the stream's own"),
  index: z.int().min(0).max(15).optional().describe('Among the layers or the tracks of that name, from 0'),
  language: z
    .string()
    .regex(/^[a-z]{3}$/, 'must be three small letters of ISO 639-2, such as "eng"')
    .optional()
    .describe('By default, that of the source'),
});

export const channelSchema = strictObject({
  tracks: z
    .array(trackSchema)
    .min(1)
    .max(MAX_CHANNEL_TRACKS)
    .describe('A player that takes one video and one audio gets the first of each that is live'),
  playlists: playlistsSchema.default({}).describe('Besides those of its app, and in place of any with the same name'),
  relay: relayIdSchema.optional().describe('The one that runs it. By default, the one with fewest inputs'),
  importedFrom: z.string().max(1024).optional().describe('The .mux file that "millrace channel import" made it from'),
}).superRefine(({ tracks }, context) => {
  const complain = (message: string, ...path: (string | number)[]): void =>
    context.addIssue({ code: 'custom', path, message });
  for (const [at, { name }] of tracks.entries()) {
    if (tracks.findIndex((other) => other.name === name) < at)
      complain(`another track is already called "${name}"`, 'tracks', at, 'name');
  }
  if (tracks.length > 0 && tracks.every(({ kind }) => kind === 'data')) complain('needs video or audio', 'tracks');
});
export type ChannelSettings = z.infer<typeof channelSchema>;
/** As it was written. */
export type ChannelDocument = z.input<typeof channelSchema>;
export type ChannelTrack = ChannelSettings['tracks'][number];
