// Playlists: named sets of a stream's tracks, among which a player of HLS, DASH or WebRTC adapts.
import { z } from 'zod';
import { entryOf } from './config/tables.ts';
import { named } from './config/values.ts';
import { describeIssue } from './describe-issues.ts';
import { faultInName } from './playlist-names.ts';
import { Refusal } from './refusal.ts';
import { nameSchema } from './stream-path.ts';
import { strictObject } from './strict-object.ts';

/** Of an app, and as many again of a channel. */
export const MAX_PLAYLISTS = 16;
/** Of one playlist: those that it lists, and also all that it has once its templates are filled in. */
export const MAX_ENTRIES = 32;
export const MAX_TEMPLATES = 8;
/** The one that a viewer gets who names none. */
export const DEFAULT_PLAYLIST = 'index';

const MAX_NAME_LENGTH = 64;
const BOUNDED = ['Width', 'Height', 'FrameRate', 'BitrateKbps', 'SampleRate', 'Channels'] as const;

export const playlistNameSchema = nameSchema;

const trackName = z
  .string()
  .regex(/^[\w.-]{1,128}$/, 'must be the name of a track: 1 to 128 letters, digits, "_", "-" or "."');
const index = z.int().min(0).max(15).optional();
const bound = z.number().positive().max(1e6).optional();
const entryName = z
  .string()
  .min(1, 'must not be empty')
  .max(MAX_NAME_LENGTH)
  .regex(/^[^\p{Cc}"]*$/u, 'must not hold double quotes, line breaks or other control characters')
  .refine((name) => name === name.trim(), 'must not start or end with a space');

const listedShape = {
  name: entryName.describe('What viewers see it as'),
  video: trackName.optional().describe('"video", a rid, the key of a rendition, or a track of a channel'),
  videoIndex: index.describe('Which of the published videos "video" means, from 0 for the largest'),
  audio: trackName.optional().describe('"audio", the key of a rendition, or a track of a channel. If absent, no sound'),
  audioIndex: index.describe('Which of the published sounds "audio" means, from 0'),
};
const filterShape = {
  encoding: z.enum(['all', 'bypassed', 'encoded']).optional().describe('As published, or made by a rendition'),
  track: trackName.optional().describe('Only the tracks of this name'),
  index: index.describe('Only this one of them, from 0'),
  minBitrateKbps: bound,
  maxBitrateKbps: bound,
};
const videoFilterShape = {
  ...filterShape,
  ...{ minWidth: bound, maxWidth: bound, minHeight: bound, maxHeight: bound },
  ...{ minFrameRate: bound, maxFrameRate: bound },
};
const audioFilterShape = {
  ...filterShape,
  ...{ minSampleRate: bound, maxSampleRate: bound, minChannels: bound, maxChannels: bound },
};
export type TrackFilter = z.infer<z.ZodObject<typeof videoFilterShape & typeof audioFilterShape>>;

const none = z.literal('none');
/** A union by itself says only "Invalid input". */
const explained: z.core.$ZodUnionParams = {
  error({ input, errors }) {
    const inTable = typeof input === 'object' ? errors[1]?.[0] : undefined;
    return inTable ? describeIssue(inTable) : 'must be "none", or a table of filters';
  },
};

const listedSchema = strictObject(listedShape).superRefine((entry, context) => {
  if (!entry.video && !entry.audio) context.addIssue({ code: 'custom', message: 'needs "video" or "audio", or both' });
  for (const kind of ['video', 'audio'] as const) {
    if (entry[`${kind}Index`] === undefined || entry[kind]) continue;
    context.addIssue({
      code: 'custom',
      path: [`${kind}Index`],
      message: `needs a track to count in: ${kind} = "${kind}"`,
    });
  }
});

const templateSchema = strictObject({
  name: entryName.describe('With macros, as in "{height}p"'),
  video: z
    .union([none, strictObject(videoFilterShape)], explained)
    .optional()
    .describe('By default, every video'),
  audio: z
    .union([none, strictObject(audioFilterShape)], explained)
    .optional()
    .describe('By default, the first sound'),
}).superRefine((template, context) => {
  const complain = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', path, message });
  const kinds = (['video', 'audio'] as const).filter((kind) => template[kind] !== 'none');
  if (kinds.length === 0) complain('needs video or audio');
  const fault = faultInName(template.name, kinds);
  if (fault) complain(fault, 'name');
  for (const kind of kinds) {
    const filter = (template[kind] ?? {}) as TrackFilter;
    for (const quantity of BOUNDED) {
      if ((filter[`min${quantity}`] ?? 0) > (filter[`max${quantity}`] ?? Number.POSITIVE_INFINITY))
        complain(`is above max${quantity}, so no track can match`, kind, `min${quantity}`);
    }
  }
});

export const playlistSettingsSchema = strictObject({
  renditions: z.array(listedSchema).max(MAX_ENTRIES).default([]).describe('Each names its tracks'),
  templates: z.array(templateSchema).max(MAX_TEMPLATES).default([]).describe('Each adds all the tracks that match'),
  adaptive: z.boolean().default(true).describe('If false, a viewer of WebRTC stays on the best until it chooses'),
}).superRefine(({ renditions, templates }, context) => {
  if (renditions.length + templates.length === 0)
    context.addIssue({ code: 'custom', message: 'needs at least one of "renditions" or "templates"' });
  for (const [at, { name }] of renditions.entries()) {
    if (renditions.findIndex((other) => other.name === name) === at) continue;
    context.addIssue({ code: 'custom', path: ['renditions', at, 'name'], message: `"${name}" is used twice` });
  }
});

/** As they are written, for an app or a channel. */
export const playlistsSchema = named(playlistSettingsSchema, MAX_PLAYLISTS);

const playlistSchema = z.object({
  renditions: z.array(z.object(listedShape)).max(MAX_ENTRIES),
  templates: z
    .array(
      z.object({
        name: entryName,
        video: z.union([none, z.object(videoFilterShape)]).optional(),
        audio: z.union([none, z.object(audioFilterShape)]).optional(),
      }),
    )
    .max(MAX_TEMPLATES),
  adaptive: z.boolean().default(true),
});
export type Playlist = z.infer<typeof playlistSchema>;

/** As a relay is told them: the app's, and over those a channel's own. What `playlistsSchema` gives fits as it is. */
export const linkedPlaylistsSchema = named(playlistSchema, 2 * MAX_PLAYLISTS);
export type Playlists = z.infer<typeof linkedPlaylistsSchema>;

export const playlistReportSchema = z.object({
  name: z.string(),
  entries: z
    .array(z.object({ name: z.string(), video: z.string().optional(), audio: z.string().optional() }))
    .describe('Best first, with the ids of their tracks'),
});
export type PlaylistReport = z.infer<typeof playlistReportSchema>;

/** Nothing for the default, unless one of these replaces it. Throws a `Refusal` for a name that is not among them. */
export function playlistNamed(playlists: Playlists, name: string = DEFAULT_PLAYLIST): Playlist | undefined {
  const playlist = entryOf(playlists, name);
  if (playlist || name === DEFAULT_PLAYLIST) return playlist;
  const names = [...new Set([DEFAULT_PLAYLIST, ...Object.keys(playlists)])].join(', ');
  throw new Refusal('not-found', `The stream has no playlist "${name}". Choose one of ${names}.`);
}
