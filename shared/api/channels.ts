// The routes for channels: their part of the configuration, and how they fare.
import { z } from 'zod';
import { channelStatusSchema } from '../channels.ts';
import { channelSchema } from '../config/channels.ts';
import { streamFilterSchema } from '../filters.ts';
import { pageSchema } from '../paging.ts';
import { relayIdSchema } from '../reports.ts';
import { nameSchema } from '../stream-path.ts';
import { DELETE, LIST, PUT, READ, written } from './configuration.ts';
import { type Operations, pageParams, vhostParam } from './operation.ts';

const channelInfoSchema = channelStatusSchema.extend({
  relay: relayIdSchema.optional().describe('The one that runs it'),
  etag: z.string(),
  settings: written(channelSchema),
});
export type ChannelInfo = z.infer<typeof channelInfoSchema>;

const channel = {
  path: '/channels/{app}/{name}',
  params: z.object({ app: nameSchema, name: nameSchema, vhost: vhostParam }),
};

export const channelOperations = {
  listChannels: {
    ...LIST,
    path: '/channels',
    summary: 'List the channels of all apps, with their settings and the state of each track',
    params: pageParams.extend({ path: streamFilterSchema.shape.path }),
    result: pageSchema(channelInfoSchema),
  },
  getChannel: { ...READ, ...channel, summary: 'Read the settings of a channel', result: written(channelSchema) },
  putChannel: {
    ...PUT,
    ...channel,
    summary: 'Add a channel, or replace it and keep its viewers',
    body: channelSchema,
    result: written(channelSchema),
    problems: { ...PUT.problems, 404: 'There is no such app' },
  },
  deleteChannel: { ...DELETE, ...channel, summary: 'Remove a channel' },
} as const satisfies Operations;
