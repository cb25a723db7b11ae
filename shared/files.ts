// What a relay is told to play from files, and what it tells the edge of that.
import { z } from 'zod';
import { recordingIdSchema } from './recording/reports.ts';
import { streamPathSchema } from './stream-path.ts';
import { strictObject } from './strict-object.ts';

/** A fallback's are sent with every viewer's session. */
export const MAX_ITEMS = { stream: 200, fallback: 16 } as const;
const MAX_NAME_LENGTH = 255;

/** These two follow the link's path and the relay's id. */
export const SHOWINGS_PATH = 'showings';
export const MOVIES_PATH = 'movies';

/** Why a name cannot be that of a file inside the media directory, if it cannot. */
export function faultInFileName(name: string): string | undefined {
  if (/^([/\\~]|\w+:[/\\])/.test(name)) return 'must be a name in the media directory, not an absolute path or a URL';
  if (name.includes('\\')) return 'must have "/" between folders';
  if (name.split('/').includes('..')) return 'must not have "..", since only the media directory can be played from';
  if (/[\p{Cc}\uFEFF]/u.test(name)) return 'must not hold an invisible character';
  return name === name.trim() ? undefined : 'must not start or end with a space';
}

const fileNameSchema = z
  .string()
  .min(1)
  .max(MAX_NAME_LENGTH)
  .superRefine((name, context) => {
    const message = faultInFileName(name);
    if (message) context.addIssue({ code: 'custom', message });
  });

export const ITEM_RULE = 'must be the name of a file, { video = "a.ivf", audio = "a.ogg" }, or { recording = "ID" }';

export const itemSchema = z.union(
  [
    fileNameSchema,
    strictObject({ video: fileNameSchema, audio: fileNameSchema }),
    strictObject({ recording: recordingIdSchema }),
  ],
  ITEM_RULE,
);
export type Item = z.infer<typeof itemSchema>;

export const itemsSchema = z.array(itemSchema).min(1).max(MAX_ITEMS.stream);

export const programmeSchema = z.object({ items: itemsSchema, loop: z.boolean() });
export type Programme = z.infer<typeof programmeSchema>;

/** A relay asks before it begins what is played only once, and says when that has reached its end. */
export const showingSchema = z.object({
  path: streamPathSchema,
  items: itemsSchema,
  state: z.enum(['begun', 'finished']),
});
export type Showing = z.infer<typeof showingSchema>;

export function titleOf(item: Item): string {
  if (typeof item === 'string') return item;
  return 'recording' in item ? `recording ${item.recording}` : `${item.video} with ${item.audio}`;
}

export function titleOfAll([first = '', ...rest]: readonly Item[]): string {
  return titleOf(first) + (rest.length > 0 ? ` and ${rest.length} more` : '');
}
