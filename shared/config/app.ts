// The settings of one app. Every one has a default, and the defaults need a token for everything.
import { z } from 'zod';
import { rangeSchema } from '../addresses.ts';
import { MAX_FORWARDS, MAX_STANDING_INPUTS } from '../feeds.ts';
import { type Action, actionSchema } from '../grant.ts';
import { httpSettingsShape } from '../http-play.ts';
import { iceServerSchema, MAX_ICE_SERVERS } from '../ice-servers.ts';
import { playlistsSchema } from '../playlists.ts';
import { policySchema } from '../policy.ts';
import { MAX_RULES, recordingRuleSchema, retentionSchema } from '../recording/settings.ts';
import { MAX_RENDITIONS, renditionSettingsSchema } from '../renditions.ts';
import { strictObject } from '../strict-object.ts';
import { DEFAULT_TRANSPORT, transportSchema } from '../transports.ts';
import { channelSchema } from './channels.ts';
import { checkStreams, complainTo } from './conflicts.ts';
import { fallbackSettingsSchema, fileSettingsSchema, MAX_FILE_STREAMS } from './files.ts';
import { checkPlaylistTracks } from './playlist-tracks.ts';
import { forwardSettingsSchema, MAX_ORIGINS, originSettingsSchema } from './remotes.ts';
import { udpSettingsSchema } from './udp.ts';
import { named, outboundUrlSchema, sharedSecretSchema, srtPassphraseSchema } from './values.ts';

export const MAX_RANGES = 256;
const MAX_CORS_ORIGINS = 64;
/** RFC 7518 §3.2: no shorter than the hash. */
const MIN_JWT_SECRET_LENGTH = 32;

const METHODS = ['open', 'token', 'jwt', 'signed-policy'] as const;
export type AccessMethod = (typeof METHODS)[number];
const methodSchema = z.enum(METHODS);

const rules = {
  access: z
    .union([methodSchema, z.array(methodSchema).min(1).max(METHODS.length)], {
      error: `must be one of "${METHODS.join('", "')}", or a list of them`,
    })
    .default('token')
    .describe('The credentials that are accepted. Any one of them will do'),
  allow: z.array(rangeSchema).min(1).max(MAX_RANGES).optional().describe('If given, only these addresses'),
  deny: z.array(rangeSchema).max(MAX_RANGES).default([]).describe('Never these, even if they are in "allow"'),
  srtPassphrase: srtPassphraseSchema.optional().describe('If given, SRT must be encrypted with it'),
};

const protocols = <const Name extends string>(...names: [Name, ...Name[]]): z.ZodOptional<z.ZodType<Name[], Name[]>> =>
  z.array(z.enum(names)).max(16).optional().describe('By default, all. An empty list shuts this direction');

const originSchema = z
  .string()
  .max(300)
  .regex(
    /^(\*|https?:\/\/((\*\.)?[a-z\d_.-]+|\[[\da-f:]+\])(:\d{1,5})?)$/,
    'must be "*", or an origin in lower case with no path, such as "https://example.org" or "https://*.example.org"',
  );

/** An entry may itself be a list, so it is the total that is limited. */
const iceServersSchema = z
  .array(iceServerSchema)
  .max(MAX_ICE_SERVERS)
  .refine((entries) => iceServerSchema.safeParse(entries.join()).success, {
    error: `at most ${MAX_ICE_SERVERS} ICE servers are allowed`,
    when: ({ issues }) => issues.length === 0,
  });

const jwtSchema = strictObject({
  secret: sharedSecretSchema(MIN_JWT_SECRET_LENGTH).optional().describe('For HS256, HS384 and HS512'),
  jwksUrl: outboundUrlSchema.optional().describe('For RSA, ECDSA and EdDSA'),
  issuer: z.string().min(1).max(300).optional().describe('If given, "iss" must equal it'),
  audience: z.string().min(1).max(300).optional().describe('If given, "aud" must include it'),
}).refine(({ secret, jwksUrl }) => !secret !== !jwksUrl, 'needs either "secret" or "jwksUrl", and not both');
export type JwtSettings = z.infer<typeof jwtSchema>;

const parameterSchema = z.string().regex(/^[\w-]{1,32}$/, 'must be 1 to 32 letters, digits, "_" or "-"');
const signedPolicySchema = strictObject({
  secret: sharedSecretSchema(1),
  policyParameter: parameterSchema.default('policy'),
  signatureParameter: parameterSchema.default('signature'),
});
export type SignedPolicySettings = z.infer<typeof signedPolicySchema>;

const admissionWebhookSchema = strictObject({
  url: outboundUrlSchema,
  secret: sharedSecretSchema(1),
  // OBS gives up after 8 s.
  timeoutMs: z.int().min(100).max(5_000).default(3_000),
  actions: z.array(actionSchema).min(1).max(2).default(['publish', 'play']),
});
export type AdmissionWebhookSettings = z.infer<typeof admissionWebhookSchema>;

const settingsSchema = strictObject({
  publish: strictObject({ protocols: protocols('whip', 'srt', 'rtmp', 'rtsp', 'udp'), ...rules }).prefault({}),
  play: strictObject({
    protocols: protocols('whep', 'srt', 'rtmp', 'rtsp', 'hls', 'dash', 'flv', 'dvr', 'snapshot'),
    ...rules,
  }).prefault({}),
  jwt: jwtSchema.optional(),
  signedPolicy: signedPolicySchema.optional(),
  admissionWebhook: admissionWebhookSchema.optional().describe('Has the last word, after any credential is checked'),
  corsOrigins: z.array(originSchema).max(MAX_CORS_ORIGINS).default(['*']).describe("Besides the server's own"),
  iceServers: iceServersSchema.optional().describe('By default, those of --ice-server'),
  transport: transportSchema.default(DEFAULT_TRANSPORT).describe('For WebRTC clients that give no ?transport='),
  srtLatencyMs: z
    .int()
    .min(20)
    .max(8_000)
    .default(120)
    .describe('How long SRT may take to repair a loss. A client may ask for more'),
  renditions: named(renditionSettingsSchema, MAX_RENDITIONS)
    .default({})
    .describe('Other sizes and codecs of each stream'),
  playlists: playlistsSchema.default({}).describe('Named sets of renditions, among which players adapt'),
  origins: z.array(originSettingsSchema).max(MAX_ORIGINS).default([]).describe('Where streams are pulled from'),
  files: z.array(fileSettingsSchema).max(MAX_FILE_STREAMS).default([]).describe('Streams that are played from files'),
  fallback: fallbackSettingsSchema.optional().describe('What viewers see while nobody publishes'),
  udp: z.array(udpSettingsSchema).max(MAX_STANDING_INPUTS).default([]).describe('The ports that take MPEG-TS'),
  forwards: z.array(forwardSettingsSchema).max(MAX_FORWARDS).default([]).describe('Where streams are pushed to'),
  channels: named(channelSchema).default({}).describe("Streams that are made of other streams' tracks"),
  record: z
    .array(recordingRuleSchema)
    .max(MAX_RULES)
    .default([])
    .describe('The first that matches, and is open, applies'),
  retention: retentionSchema.prefault({}).describe('Of its recordings. By default they stay'),
  ...policySchema.shape,
  http: strictObject(httpSettingsShape).prefault({}).describe('Of live HLS and DASH'),
});
export type App = z.infer<typeof settingsSchema>;

export const appSchema = settingsSchema.superRefine((app, context) => {
  checkStreams(app, complainTo(context));
  checkPlaylistTracks(app, complainTo(context));
  for (const action of actionSchema.options) {
    const methods = methodsOf(app[action]);
    const complain = (message: string): void => context.addIssue({ code: 'custom', path: [action, 'access'], message });
    if (methods.includes('jwt') && !app.jwt) complain('"jwt" needs the jwt settings of the app');
    if (methods.includes('signed-policy') && !app.signedPolicy)
      complain('"signed-policy" needs the signedPolicy settings of the app');
    if (methods.includes('open') && methods.length > 1) complain('"open" lets everyone in, so it must stand alone');
  }
});

export function methodsOf({ access }: { access: AccessMethod | AccessMethod[] }): AccessMethod[] {
  return [access].flat();
}

export function webhookFor({ admissionWebhook }: App, action: Action): AdmissionWebhookSettings | undefined {
  return admissionWebhook?.actions.includes(action) ? admissionWebhook : undefined;
}
