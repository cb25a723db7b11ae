// The settings that name other servers: origins, which are pulled from, and forwards, which are pushed to.
import { z } from 'zod';
import { SCHEMES } from '../feeds.ts';
import { relayIdSchema } from '../reports.ts';
import { nameSchema, streamPatternSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';

export const MAX_ORIGINS = 500;
const MAX_FALLBACKS = 8;
/** With these two, a URL still fits the link once the longest names are filled in. */
const MAX_URL_LENGTH = 2000;
const MAX_VARIABLES = 8;

export type Scheme = keyof typeof SCHEMES;

const VARIABLES = ['vhost', 'app', 'stream', 'match'] as const;
export const VARIABLE = new RegExp(`\\{(${VARIABLES.join('|')})\\}`, 'g');
/** The scheme, the credentials, the host with its port, the path, and the rest. */
export const URL_PARTS = /^(\w+):\/\/([^/?#]*@)?([^/?#]*)([^?#]*)(.*)$/s;

/** Names are safe as they stand in a URL, so nothing needs escaping. */
export function fillIn(url: string, values: Record<(typeof VARIABLES)[number], string>): string {
  return url.replace(VARIABLE, (_, name: keyof typeof values) => values[name]);
}

export function schemeOf(url: string): Scheme {
  return url.slice(0, url.indexOf(':')).toLowerCase() as Scheme;
}

/** Never repeats any of it. */
function faultInUrl(url: string, schemes: readonly string[]): string | undefined {
  const [, scheme = '', credentials = '', host = '', path = '', rest = ''] = URL_PARTS.exec(url) ?? [];
  if (!schemes.includes(scheme.toLowerCase())) return `must start with ${schemes.join('://, ')}://`;
  if (/[\s\p{Cc}\p{Cf}\\]/u.test(url)) return 'must not hold a space, a backslash or an invisible character';
  // A viewer chooses the name, and must not choose who is dialled with these credentials.
  if (/[{}]/.test(credentials + host)) return 'may have variables only after the host. In a password, "{" is %7B';
  const parsed = URL.parse(url);
  if (!parsed?.hostname || (/^rtsp/i.test(scheme) && (path + rest).includes('@'))) {
    return 'needs a host, and a port that is a number. In a password, write "@" as %40, "/" as %2F, "?" as %3F and "#" as %23';
  }
  if (parsed.protocol === 'srt:' && !parsed.port) return 'needs a port, since SRT has no usual one';
  if (/[{}]/.test(url.replace(VARIABLE, ''))) return `has a variable other than {${VARIABLES.join('}, {')}}`;
  return (url.match(VARIABLE)?.length ?? 0) > MAX_VARIABLES ? `has over ${MAX_VARIABLES} variables` : undefined;
}

function urlSchema(schemes: readonly string[]): z.ZodString {
  return z
    .string()
    .max(MAX_URL_LENGTH)
    .superRefine((url, context) => {
      const message = faultInUrl(url, schemes);
      if (message) context.addIssue({ code: 'custom', message });
    })
    .describe(`${schemes.join(', ')}. After the host it may have {${VARIABLES.join('}, {')}}`);
}

export const streamsSchema = streamPatternSchema.refine((text) => !/\*.*\*/.test(text), 'may have only one "*"');
/** Those that origins and forwards share. */
export const remoteSettings = {
  token: z
    .string()
    .regex(/^[!-~]{1,4096}$/, 'must be 1 to 4096 printable ASCII characters, without spaces')
    .optional()
    .describe('A bearer token, for an http or https URL'),
  insecure: z.boolean().optional().describe("Do not check the other server's TLS certificate"),
};
const TOKEN_UNUSED = { path: ['token'], error: 'is for http and https. Other protocols have theirs in the URL' };
const URLS_RULE = `must be a list of 1 to ${MAX_FALLBACKS} URLs, such as ["rtsp://192.0.2.9/main"]`;
export const isHttp = (url: string): boolean => /^http/i.test(url);

export const originSettingsSchema = strictObject({
  streams: streamsSchema.describe('A name, or one with a "*", such as "cam-*". {match} is what that stood for'),
  urls: z
    .array(urlSchema(Object.keys(SCHEMES)), URLS_RULE)
    .min(1)
    .max(MAX_FALLBACKS)
    .describe('Tried in order'),
  alwaysOn: z.boolean().default(false).describe('Pull it even while nobody watches'),
  relay: relayIdSchema.optional().describe('The one that pulls it. By default any'),
  transport: z.enum(['tcp', 'udp']).optional().describe('Of RTSP. By default TCP, and then UDP'),
  ...remoteSettings,
})
  .refine(({ streams, alwaysOn }) => !alwaysOn || nameSchema.safeParse(streams).success, {
    path: ['alwaysOn'],
    error: 'needs "streams" to be the name of one stream',
  })
  .refine(({ token, urls }) => !token || urls.some(isHttp), TOKEN_UNUSED);
export type OriginSettings = z.infer<typeof originSettingsSchema>;

export const forwardSettingsSchema = strictObject({
  name: nameSchema.describe('What the API and the log call it'),
  streams: streamsSchema.default('*'),
  url: urlSchema(Object.keys(SCHEMES).filter((scheme) => SCHEMES[scheme as Scheme] !== 'rtsp')),
  rendition: nameSchema.optional().describe("The key of one of the app's renditions, to send in place of the stream"),
  ...remoteSettings,
}).refine(({ token, url }) => !token || isHttp(url), TOKEN_UNUSED);
export type ForwardSettings = z.infer<typeof forwardSettingsSchema>;
