// What to record, and how: as a person says it, and as a relay is told it.
import { z } from 'zod';
import { layerIdSchema } from '../layers.ts';
import { renditionSchema } from '../renditions.ts';
import { streamPatternSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';
import { BUILT_IN_VARIABLES, DEFAULT_TEMPLATE, faultInTemplate, MAX_TEMPLATE_LENGTH } from './file-name.ts';
import { scheduleSchema, windowSchema } from './schedule.ts';

export const FORMAT_NAMES = ['mp4', 'webm', 'ts', 'flv', 'hls'] as const;
export type FormatName = (typeof FORMAT_NAMES)[number];

/** One download holds no more, so a recording that reaches any of these ends, and the next begins without a gap. */
export const MAX_RECORDING = { seconds: 12 * 3600, segments: 3_000, frames: 4_000_000 } as const;
export const MAX_RULES = 32;
const MAX_LABELS = 16;

const labelsSchema = z.record(z.string(), z.string().max(128));

const shape = {
  format: z.enum(FORMAT_NAMES).default('mp4'),
  tracks: z.enum(['all', 'video', 'audio']).default('all'),
  audio: z
    .enum(['auto', 'copy'])
    .default('auto')
    .describe('auto converts sound to what players of the format expect. copy leaves it untouched'),
  rendition: renditionSchema.shape.key
    .min(1)
    .optional()
    .describe("The key of one of the app's renditions, which is recorded in place of the stream as it comes"),
  layer: layerIdSchema
    .optional()
    .describe('The simulcast layer to record, while the publisher sends it. By default the best'),
  segmentSeconds: z
    .int()
    .min(0)
    .max(MAX_RECORDING.seconds)
    .optional()
    .describe('A file ends at the first keyframe after this. 0 makes one file. By default 60, and for HLS 6'),
  wrap: z
    .int()
    .min(1)
    .max(MAX_RECORDING.segments)
    .optional()
    .describe('Keep only this many segments, counting the one being written'),
  fileName: z
    .string()
    .min(1)
    .max(MAX_TEMPLATE_LENGTH)
    .default(DEFAULT_TEMPLATE)
    .describe('A template, without an extension'),
  labels: labelsSchema.default({}).describe('For the template, and kept with each recording'),
  keepLocal: z.boolean().default(false).describe("Leave the files on the relay's disk after they are uploaded"),
  schedule: scheduleSchema.optional().describe('Record only while one of these windows is open'),
};

function check(settings: z.infer<z.ZodObject<typeof shape>>, context: z.RefinementCtx): void {
  const { format, segmentSeconds, wrap, fileName, labels } = settings;
  const complain = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  const names = Object.keys(labels);
  if (names.length > MAX_LABELS) complain('labels', `at most ${MAX_LABELS} are allowed`);
  if (names.some((name) => !/^[A-Za-z]\w{0,31}$/.test(name) || BUILT_IN_VARIABLES.some((own) => own === name))) {
    complain(
      'labels',
      `a name is a letter and up to 31 letters, digits or "_", other than ${BUILT_IN_VARIABLES.join(', ')}`,
    );
  }
  if (settings.layer && settings.rendition)
    complain('layer', 'cannot go with rendition, which is made from the best layer');
  const fault = faultInTemplate(fileName, labels);
  if (fault) complain('fileName', fault);
  if (segmentSeconds === 0 && wrap !== undefined) complain('wrap', 'needs segments, so segmentSeconds cannot be 0');
  if (segmentSeconds === 0 && format === 'hls')
    complain('segmentSeconds', 'cannot be 0, since HLS is made of segments');
}

export const recordingSettingsSchema = strictObject(shape).superRefine(check);
export type RecordingSettings = z.infer<typeof recordingSettingsSchema>;

export const recordingRuleSchema = strictObject({
  streams: streamPatternSchema.default('*'),
  ...shape,
}).superRefine(check);

export const retentionSchema = strictObject({
  maxAgeHours: z.number().positive().max(1_000_000).optional().describe('Segments that ended longer ago are deleted'),
  maxGigabytes: z
    .number()
    .positive()
    .max(1_000_000)
    .optional()
    .describe('Of the whole app. The oldest segments go first'),
});

/** Lenient, so that what a later edge adds fails one recording and not the publisher. */
export const recordingPlanSchema = z.object({
  ...shape,
  format: z.string().max(16),
  tracks: z.string().max(16),
  // Without it, the plan is from before sound was converted, and perhaps from an edge that could not play the result.
  audio: z.string().max(16).optional().describe('If absent, copy'),
  output: renditionSchema.optional().describe('What `rendition` names. Absent if the app has no such rendition'),
  schedule: z.array(windowSchema).optional(),
});
export type RecordingPlan = z.infer<typeof recordingPlanSchema>;

/** Without a regular expression, which many wildcards would make slow. */
export function matchesWildcards(pattern: string, name: string): boolean {
  const [first = '', ...others] = pattern.split('*');
  const last = others.pop();
  if (last === undefined) return name === first;
  let at = name.startsWith(first) ? first.length : -1;
  for (const part of others) if (at >= 0) at = name.includes(part, at) ? name.indexOf(part, at) + part.length : -1;
  return at >= 0 && name.slice(at).endsWith(last);
}
