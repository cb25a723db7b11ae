// The routes for what is happening: streams, sessions, inputs, forwards and events.
import { z } from 'zod';
import { eventSchema, eventTypeSchema } from '../events.ts';
import { feedReportSchema } from '../feeds.ts';
import { sessionFilterSchema, streamFilterSchema } from '../filters.ts';
import { messageShape } from '../messages.ts';
import { pageSchema } from '../paging.ts';
import { relayIdSchema, sessionReportSchema, streamReportSchema } from '../reports.ts';
import { JPEG_TYPE, SNAPSHOT_PROBLEMS, snapshotQuerySchema } from '../snapshots.ts';
import { nameSchema, streamPathSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';
import { idParams, type Operations, pageParams, vhostParam } from './operation.ts';

const streamSchema = streamReportSchema.extend({
  copies: z
    .array(z.object({ relay: relayIdSchema, from: relayIdSchema.nullable().describe('Null while it seeks a parent') }))
    .optional()
    .describe('The other relays that carry it'),
});
export type StreamInfo = z.infer<typeof streamSchema>;

const feedSchema = feedReportSchema.partial({ relay: true, since: true });
export type FeedInfo = z.infer<typeof feedSchema>;

const sentMessageSchema = z.object({
  count: z.int().describe('Of the viewers that had the label open'),
  missed: z
    .array(z.object({ relay: relayIdSchema, detail: z.string() }))
    .describe('The relays of the stream that did not take it, and why'),
});
export type SentMessage = z.infer<typeof sentMessageSchema>;

const endingParams = pageParams.extend({
  ...sessionFilterSchema.pick({ path: true, action: true }).shape,
  session: z.string().max(64).optional(),
  reason: z.string().max(64).optional(),
  address: z.string().max(64).optional(),
  outcome: z.enum(['failure', 'normal']).optional().describe('A failure is an ending that has a cure'),
});
export type EndingQuery = z.infer<typeof endingParams>;

const TYPE = `(${eventTypeSchema.options.join('|')})`;
const eventParams = z.object({
  types: z
    .string()
    .max(300)
    .regex(new RegExp(`^${TYPE}(,${TYPE})*$`), `must be some of ${eventTypeSchema.options.join(',')}`)
    .optional()
    .describe('Separated by commas'),
  path: streamFilterSchema.shape.path,
  after: z.coerce.number<number>().int().min(0).optional().describe('As Last-Event-ID. 0 replays all that is kept'),
});

const READ = { method: 'GET', role: 'read-only' } as const;
const stream = {
  path: '/streams/{app}/{stream}',
  params: z.object({ app: nameSchema, stream: nameSchema, vhost: vhostParam }),
};
const feeds = { params: pageParams.extend({ path: streamFilterSchema.shape.path }), result: pageSchema(feedSchema) };
const session = { path: '/sessions/{id}', params: idParams };
const counted = z.object({ count: z.int().describe('Of sessions') });
const UNREACHABLE = { 503: 'A relay is out of reach' };
const NO_STREAM = { 404: 'Nobody is publishing it', ...UNREACHABLE };
const NO_SESSION = { 404: 'It has ended, and the detail says why; or no relay has it', ...UNREACHABLE };
const KICK = { method: 'DELETE', role: 'operator', result: counted } as const;
const REDIRECT = {
  method: 'POST',
  role: 'operator',
  body: strictObject({ path: streamPathSchema.describe('The stream to move to') }),
  result: counted,
} as const;
const UNMOVABLE = {
  409: 'The other stream is taken or not live, or a publisher is on another relay than it',
  422: 'No codec is in common',
};

export const liveOperations = {
  listStreams: {
    ...READ,
    path: '/streams',
    summary: 'List the streams that have a publisher',
    params: pageParams.extend(streamFilterSchema.shape),
    result: pageSchema(streamReportSchema),
  },
  getStream: {
    ...READ,
    ...stream,
    summary: 'Describe one stream, its tracks, what is being transcoded, and its copies',
    result: streamSchema,
    problems: NO_STREAM,
  },
  getSnapshot: {
    method: 'GET',
    role: 'operator',
    path: `${stream.path}/snapshot`,
    params: stream.params.extend(snapshotQuerySchema.shape),
    summary: 'Get a recent picture of a live stream, as a JPEG',
    produces: JPEG_TYPE,
    problems: SNAPSHOT_PROBLEMS,
  },
  kickStream: { ...KICK, ...stream, summary: 'End every session of a stream', problems: NO_STREAM },
  redirectViewers: {
    ...REDIRECT,
    ...stream,
    path: `${stream.path}/redirect`,
    summary: "Move a stream's viewers to another stream, without reconnecting them",
    problems: UNMOVABLE,
  },
  sendMessage: {
    ...stream,
    method: 'POST',
    role: 'operator',
    path: `${stream.path}/messages`,
    summary: "Send a message to a stream's viewers, on their data channels",
    body: strictObject(messageShape).refine(
      ({ text, base64 }) => (text === undefined) !== (base64 === undefined),
      'needs either "text" or "base64", and not both',
    ),
    result: sentMessageSchema,
    problems: { ...NO_STREAM, 429: 'The stream is being sent too many' },
  },
  listSessions: {
    ...READ,
    path: '/sessions',
    summary: 'List publishers and viewers, with their statistics',
    params: pageParams.extend(sessionFilterSchema.omit({ id: true }).shape),
    result: pageSchema(sessionReportSchema),
  },
  getSession: { ...READ, ...session, summary: 'Describe a session', result: sessionReportSchema, problems: NO_SESSION },
  kickSession: { ...KICK, ...session, summary: 'End a session', problems: NO_SESSION },
  redirectSession: {
    ...REDIRECT,
    ...session,
    path: `${session.path}/redirect`,
    summary: 'Move a viewer or a publisher to another stream, without reconnecting it',
    problems: { ...NO_SESSION, ...UNMOVABLE },
  },
  listInputs: {
    ...READ,
    ...feeds,
    path: '/inputs',
    summary: 'List the origins that are being pulled and the ports for MPEG-TS. One without a relay is "unplaced"',
  },
  listForwards: {
    ...READ,
    ...feeds,
    path: '/forwards',
    summary: 'List the forwards of the streams that are live, with their state and retries',
  },
  listEndings: {
    ...READ,
    path: '/endings',
    summary: 'List the sessions that were refused or have ended, newest first, with reason and cure',
    params: endingParams,
    result: pageSchema(eventSchema),
  },
  followEvents: {
    ...READ,
    path: '/events',
    summary: 'Follow events as they happen. The data of each is shaped like an item of /endings',
    params: eventParams,
    produces: 'text/event-stream',
  },
  getMetrics: {
    ...READ,
    path: '/metrics',
    summary: 'Read the figures of the edge and of every relay, for Prometheus',
    produces: 'text/plain',
  },
} as const satisfies Operations;
