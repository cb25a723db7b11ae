// What a relay says of its recordings. A recording is one unbroken run with one set of codecs; a segment is one file.
import { z } from 'zod';
import { trackDescriptionSchema } from '../media/track.ts';
import { streamPathSchema } from '../stream-path.ts';
import { staysInside } from './file-name.ts';

const count = z.int().nonnegative();
const word = z.string().max(64);
const unixMs = z.int().min(0).max(8.64e15);

/** A download or a viewer can start this often, keyframes allowing. */
export const MIN_CUT_INTERVAL_MS = 1_900;
/** Twelve hours of them, and some to spare. */
export const MAX_CUTS = 30_000;

export const recordingIdSchema = z.string().regex(/^[\da-f]{16}$/, 'must be the id of a recording');
export const fileNameSchema = z.string().max(1000).refine(staysInside, 'must stay inside the recording directory');

export const recordingHeadSchema = z.object({
  id: recordingIdSchema,
  path: streamPathSchema,
  format: word,
  labels: z.record(word, z.string().max(128)),
  wrap: count.optional(),
  keepLocal: z.boolean(),
  /** For the WebVTT files of the HLS format. */
  klvSamplingMs: count.optional(),
});
export type RecordingHead = z.infer<typeof recordingHeadSchema>;

/** Times that end in `AtMs` are on the wall clock. The others count from the start of the recording. */
export const segmentHeadSchema = z.object({
  number: count,
  name: fileNameSchema,
  startedAtMs: unixMs,
  tracks: z.array(trackDescriptionSchema).min(1).max(16),
  /** What the file's own timestamps count from. */
  originMs: count,
  /** Before the first sample's wrapping. */
  headerBytes: count,
  /** How many cuts the recording had before this segment. */
  earlierCuts: count,
});
export type SegmentHead = z.infer<typeof segmentHeadSchema>;

export const segmentReportSchema = segmentHeadSchema.extend({
  /** `lost` means that its file has vanished. */
  state: z.enum(['open', 'closed', 'lost']),
  bytes: count,
  samples: count,
  /** Where in its index the records start. */
  recordsAt: count,
  endMs: count,
  /** The places where playing can start: the number of a sample, and its time. */
  cuts: z
    .array(z.tuple([count, count]))
    .min(1)
    .max(MAX_CUTS),
});
export type SegmentReport = z.infer<typeof segmentReportSchema>;

export const recordingStateSchema = z.enum(['recording', 'complete', 'interrupted']);
export type RecordingState = z.infer<typeof recordingStateSchema>;

/** What a relay PUTs to a segment's URL. */
export const indexingSchema = z.object({
  recording: recordingHeadSchema,
  state: recordingStateSchema,
  segment: segmentReportSchema,
});
export type Indexing = z.infer<typeof indexingSchema>;

/** Each segment is two objects: the file, and the index of its samples. */
export const objectSchema = z.enum(['media', 'index']);
export type SegmentObject = z.infer<typeof objectSchema>;

/** The least that R2 takes. Parts count from 1. */
export const PART_BYTES = 5 * 1024 * 1024;
/** In hex, on the PUT of a part. */
export const DIGEST_HEADER = 'Millrace-Sha256';

/** The edge's answer to each PUT: the part that it lacks. Null once it has the segment whole, or has deleted it. */
export const progressSchema = z.object({ wanted: z.object({ object: objectSchema, part: z.int().min(1) }).nullable() });
export type Progress = z.infer<typeof progressSchema>;

export const recorderReportSchema = z.object({
  state: word.describe('waiting, starting, running, stopping, stopped or error; unknown if its relay is out of reach'),
  reason: word.optional().describe('Of an error'),
  detail: z.string().max(1000).optional().describe('What went wrong, or what is amiss though it runs'),
  recording: word.optional().describe('The id of the recording under way'),
  file: z.string().max(1000).optional().describe('The one being written, under the recording directory'),
});
export type RecorderReport = z.infer<typeof recorderReportSchema>;

export function startMsOf({ cuts }: Pick<SegmentReport, 'cuts'>): number {
  return cuts[0]?.[1] ?? 0;
}

export function durationMsOf(segment: Pick<SegmentReport, 'cuts' | 'endMs'>): number {
  return Math.max(0, segment.endMs - startMsOf(segment));
}
