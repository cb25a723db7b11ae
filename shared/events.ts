import { z } from 'zod';
import { grantSchema } from './grant.ts';
import { sessionStatisticsSchema } from './reports.ts';

/**
 * `publish` and `unpublish` come in pairs, as do `play` and `stop`. `end` is for a session that ends outside such a
 * pair: one that never connected, or that was standing by.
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
});
export type ServerEvent = z.infer<typeof eventSchema>;
