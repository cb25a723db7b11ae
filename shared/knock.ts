// How a relay asks the edge about a connection that it holds. The relay passes on what the client sent, and the Worker
// parses it. If the client is admitted, `session.open` comes down the link before the HTTP reply does.
import { z } from 'zod';
import { actionSchema } from './grant.ts';
import { streamPathSchema } from './stream-path.ts';

/** After the link's path and the relay's id. A refusal, too, comes with status 200. */
export const KNOCK_PATH = 'admissions';
/** Of each piece of text that a client names its stream with. */
export const MAX_NAMING_LENGTH = 4096;

const text = z.string().max(MAX_NAMING_LENGTH);
const port = z.int().min(0).max(65_535);

export const sessionIdSchema = z.string().regex(/^[A-Za-z0-9_-]{8,64}$/);

const wishSchema = z.discriminatedUnion('form', [
  /** `action` is that of the port, for a stream id that names none. */
  z.object({ form: z.literal('srt'), action: actionSchema, streamId: text }),
  z.object({ form: z.literal('rtmp'), action: actionSchema, app: text, key: text, tcUrl: text }),
  /** `password` is that of Basic authentication, where a token may go. */
  z.object({ form: z.literal('rtsp'), action: actionSchema, url: text, password: text.optional() }),
  /** MPEG-TS has come to a port that the configuration gives to this path. */
  z.object({ form: z.literal('udp'), path: streamPathSchema }),
  /** The relay means to pull this path. `attempt` counts from 0 through its URLs, and round again. */
  z.object({ form: z.literal('origin'), path: streamPathSchema, attempt: z.int().min(0) }),
  /** The relay means to publish this channel. */
  z.object({ form: z.literal('channel'), path: streamPathSchema }),
  /** One of its channels reads this path. `channel.hold` comes in place of `session.open`. */
  z.object({ form: z.literal('channel-source'), path: streamPathSchema }),
]);
export type Wish = z.infer<typeof wishSchema>;

export const knockSchema = z.object({
  sessionId: sessionIdSchema,
  wish: wishSchema,
  /** Absent for an origin. */
  client: z.object({ address: z.string().max(64), port, localPort: port, userAgent: text.optional() }).optional(),
});
export type Knock = z.infer<typeof knockSchema>;

export const knockReplySchema = z.discriminatedUnion('ok', [
  z.object({ ok: z.literal(true) }),
  z.object({ ok: z.literal(false), code: z.string(), detail: z.string(), reason: z.string().optional() }),
]);
