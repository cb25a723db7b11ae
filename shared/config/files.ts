// The settings that play files: as streams of their own, and as an app's fallback.
import { z } from 'zod';
import { ITEM_RULE, type Item, itemSchema, MAX_ITEMS } from '../files.ts';
import { relayIdSchema } from '../reports.ts';
import { nameSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';
import { streamsSchema } from './remotes.ts';

export const MAX_FILE_STREAMS = 100;
const MAX_PATTERNS = 64;

function oneOrMore<One extends z.ZodType>(one: One, most: number, rule: string): z.ZodUnion<[One, z.ZodArray<One>]> {
  return z.union([one, z.array(one).min(1).max(most)], `${rule}, or a list of up to ${most} of them`);
}

const playing = (most: number): z.ZodUnion<[typeof itemSchema, z.ZodArray<typeof itemSchema>]> =>
  oneOrMore(itemSchema, most, ITEM_RULE).describe('In the media directory of the relay. A list is played in order');

export const fileSettingsSchema = strictObject({
  stream: nameSchema.describe('Its name, without the app'),
  play: playing(MAX_ITEMS.stream),
  loop: z.boolean().default(false).describe('Start again at the end. Otherwise it is played once, and never again'),
  alwaysOn: z.boolean().default(false).describe('Play it even while nobody watches'),
  relay: relayIdSchema.optional().describe('The one that has the files. By default any'),
});
export type FileSettings = z.infer<typeof fileSettingsSchema>;

const fallbackTable = strictObject({
  play: playing(MAX_ITEMS.fallback),
  streams: oneOrMore(streamsSchema, MAX_PATTERNS, 'must be a name, or one with a "*"')
    .default('*')
    .describe('The streams that have it'),
});

export const fallbackSettingsSchema = fallbackTable.clone({
  ...fallbackTable.def,
  error: (issue: z.core.$ZodRawIssue) =>
    issue.code === 'invalid_type'
      ? 'must be such as { play = "slate.mp4" }'
      : fallbackTable.def.error?.(issue as never),
});

export function itemsOf({ play }: { play: Item | Item[] }): Item[] {
  return [play].flat();
}
