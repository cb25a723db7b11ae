import { z } from 'zod';
import { grantSchema } from './grant.ts';
import { sessionStatisticsSchema } from './reports.ts';

/**
 * `publish` and `unpublish` come in pairs, as do `play` and `stop`. `end` is for a session that ends outside such a
 * pair: one that never connected, or that was standing by. Each state of a recorder has its `record-` event, and so
 * has each finished segment.
 */
export const eventTypeSchema = z.enum([
  'publish',
  'unpublish',
  'play',
  'stop',
  'end',
  'refuse',
  'relay-up',
  'relay-down',
  'record-waiting',
  'record-starting',
  'record-running',
  'record-stopping',
  'record-stopped',
  'record-error',
  'record-segment',
]);
export type EventType = z.infer<typeof eventTypeSchema>;

export const MAX_DETAIL_LENGTH = 1000;

const word = z.string().max(64);

export const eventSchema = z.object({
  id: word.describe('The same if the event is delivered again'),
  type: word.describe(eventTypeSchema.options.join(', ')),
  at: z.iso.datetime(),
  relay: word.optional(),
  session: word.optional(),
  action: word.optional(),
  protocol: word.optional(),
  path: z.string().max(400).optional(),
  address: word.optional().describe("Where the session's request came from"),
  grant: grantSchema.optional(),
  reason: word.optional(),
  detail: z.string().max(MAX_DETAIL_LENGTH).optional().describe('What happened'),
  cure: z.string().max(300).nullish().describe('What usually puts it right. Null if nothing went wrong'),
  statistics: sessionStatisticsSchema.optional().describe('Of the whole session so far'),
  recording: word.optional().describe('The id of a recording'),
  segment: z
    .object({
      number: z.int(),
      name: z.string().max(1000),
      startedAt: z.iso.datetime(),
      durationSeconds: z.number(),
      bytes: z.int(),
    })
    .optional(),
});
export type ServerEvent = z.infer<typeof eventSchema>;
