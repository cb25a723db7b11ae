// The link: JSON messages on a WebSocket that a relay dials. The edge asks and the relay answers;
// once asked to, the relay also sends its events.
// Either side ignores fields it does not know, so the two can be upgraded in any order.
import { z } from 'zod';
import { cascadeMethods, copyNoticeSchema } from './cascade.ts';
import { channelMethods } from './channels.ts';
import { describeIssues } from './describe-issues.ts';
import { feedReportSchema, MAX_STANDING_INPUTS, remoteSchema, udpInputSchema } from './feeds.ts';
import { sessionFilterSchema, streamFilterSchema } from './filters.ts';
import { drainSecondsSchema } from './fleet.ts';
import { actionSchema, grantSchema } from './grant.ts';
import { httpViewingSchema } from './http-play.ts';
import { sessionIdSchema as sessionId } from './knock.ts';
import { layerChoiceSchema, layerIdSchema } from './layers.ts';
import { messageMethods } from './messages.ts';
import { MAX_PAGE_SIZE, pageRequestSchema, pageSchema } from './paging.ts';
import { recordingMethods } from './recording/requests.ts';
import { renditionSchema } from './renditions.ts';
import { relayLoadSchema, relayReportSchema, sessionReportSchema, streamReportSchema } from './reports.ts';
import { secretSchema } from './secret.ts';
import {
  bulletinSchema,
  MAX_BULLETINS_PER_MESSAGE,
  sessionIdsSchema,
  topicSchema,
  videoStateSchema,
} from './session-news.ts';
import { snapshotMethods } from './snapshots.ts';
import { streamPathSchema } from './stream-path.ts';
import { destinationSchema, streamSettingsSchema } from './stream-settings.ts';
import { turnLoginSchema, waysRequestSchema } from './transports.ts';

/** The relay's id follows as the last path segment. */
export const LINK_PATH = '/link/v1';

/** On the upgrade request: a word that changes when the relay's process does, and with it all its sessions. */
export const RUN_HEADER = 'Millrace-Run';

/** Bare text frames, which the runtime answers without waking the Durable Object. */
export const PING = 'ping';
export const PONG = 'pong';
export const PING_INTERVAL_MS = 1_000;
/** After this long without a ping, the edge counts a link as dead. A relay of version 1 pings every 5 s. */
export const RELAY_SILENCE_MS = { first: 15_000, later: 4_500 } as const;
/** After this long without a pong, the relay dials again. */
export const EDGE_SILENCE_MS = 8_000;

/** The longest that a relay waits before it dials again. */
export const LONGEST_REDIAL_MS = 3_000;

/** The close code for a link that gives way to a newer one under the same relay id. */
export const CLOSE_REPLACED = 4000;
export const CLOSE_REVOKED = 4001;

export const MAX_LINK_MESSAGE_BYTES = 1024 * 1024;
/** Chromium's offers, the largest known, are under 10 KB. */
export const MAX_SDP_BYTES = 64 * 1024;

export const MAX_EVENTS_PER_MESSAGE = 200;
/** An encoder that lost its network, or was killed, is back sooner than its old session's consent expires. */
export const CONTESTED_SILENCE_MS = 5_000;

const sdp = z.string().max(MAX_SDP_BYTES);
const admitted = destinationSchema.extend({
  sessionId,
  grant: grantSchema.optional(),
  /** For a viewer that asked for one by its name. `path` is that of the stream that it is made from. */
  rendition: renditionSchema.optional(),
  /** The one that a viewer of WebRTC asked to start with. */
  layer: layerIdSchema.optional(),
  /** The one that a viewer asked for by its name. */
  playlist: z.string().max(128).optional(),
});
const offer = admitted.extend({ offer: sdp, ways: waysRequestSchema.optional() });
const counted = z.object({ count: z.int() });
const answer = z.object({ answer: sdp, etag: z.string().max(64), turn: turnLoginSchema.optional() });
const nothing = z.object({});

/** Every request that the edge can make of a relay. */
export const methods = {
  ...cascadeMethods,
  ...channelMethods,
  ...recordingMethods,
  ...messageMethods,
  ...snapshotMethods,
  'webrtc.publish': { params: offer, result: answer },
  'webrtc.play': { params: offer, result: answer },
  /** The relay makes the offer, and keeps the name or the viewer's place until `webrtc.answer` or for `validForMs`. */
  'webrtc.offer': {
    params: offer.omit({ offer: true }).extend({ action: actionSchema }),
    result: answer.omit({ answer: true }).extend({ offer: sdp, validForMs: z.int() }),
  },
  'webrtc.answer': { params: z.object({ sessionId, answer: sdp }), result: nothing },
  /** Without `choice`, it only asks. */
  'webrtc.layers': { params: z.object({ sessionId, choice: layerChoiceSchema.optional() }), result: videoStateSchema },
  /** The relay sends `news` of the session, until it ends or `webrtc.unsubscribe` comes. */
  'webrtc.subscribe': { params: z.object({ sessionId, topics: z.array(topicSchema).max(16) }), result: nothing },
  'webrtc.unsubscribe': { params: z.object({ sessionIds: sessionIdsSchema }), result: nothing },
  'webrtc.patch': {
    params: z.object({ sessionId, fragment: sdp, ifMatch: z.union([z.literal('*'), z.array(z.string())]) }),
    result: z.object({ restart: answer.nullable() }),
  },
  /** Opens the session of a viewer of HLS, DASH or FLV. The URL has its ticket. */
  'http.play': {
    params: admitted.extend({
      ...httpViewingSchema.shape,
      action: z.literal('play'),
      /** The ticket holds only for the address in the grant. */
      isBound: z.boolean().optional(),
    }),
    result: z.object({ url: z.url({ protocol: /^https?$/ }).max(1024) }),
  },
  /** The manifest of a viewer of DASH, once there is media for it. Only FFmpeg comes to the edge to reload it. */
  'http.manifest': {
    params: z.object({ sessionId, isReload: z.boolean() }),
    result: z.object({ manifest: z.string() }),
  },
  /** For a connection that the relay holds, and has asked about under this id. */
  'session.open': {
    params: admitted.extend({
      action: actionSchema,
      protocol: z.string().max(64),
      srt: z.object({ passphrase: z.string().max(79).optional(), latencyMs: z.int() }).optional(),
      /** What to pull. `isLast` if no other URL is left to fall back on in this round. */
      origin: remoteSchema.extend({ isLast: z.boolean() }).optional(),
    }),
    result: nothing,
  },
  'session.close': { params: z.object({ sessionId }), result: nothing },
  'session.list': {
    params: pageRequestSchema.extend(sessionFilterSchema.shape),
    result: pageSchema(sessionReportSchema),
  },
  'session.count': { params: sessionFilterSchema, result: counted },
  'session.end': {
    params: z.object({
      filter: sessionFilterSchema,
      /** Spares those heard from more recently than this, and those that are still connecting. */
      silentForMs: z.int().optional(),
      reason: z.object({ code: z.string().max(64), detail: z.string().max(2000) }),
    }),
    result: counted,
  },
  /** Moves those that can be moved. Refuses only if there were some, and none could. */
  'session.redirect': { params: destinationSchema.extend({ filter: sessionFilterSchema }), result: counted },
  'stream.configure': {
    params: z.object({
      streams: z.array(streamSettingsSchema).max(MAX_PAGE_SIZE),
    }),
    result: nothing,
  },
  /** Someone else wants the name. The relay drops a publisher that has gone silent, and says what is left. */
  'stream.contest': {
    params: z.object({ path: streamPathSchema }),
    result: z.object({ publishing: z.boolean(), viewers: z.int() }),
  },
  /** The name was given to a publisher on another relay while this one was out of reach. */
  'stream.yield': {
    params: z.object({
      path: streamPathSchema,
      /** Only its publishers are ended, since `cascade.pull` follows. */
      keepsViewers: z.boolean().optional(),
    }),
    result: nothing,
  },
  'stream.get': {
    params: z.object({ path: streamPathSchema }),
    result: z.object({ stream: streamReportSchema.nullable(), viewers: z.int() }),
  },
  'stream.list': { params: pageRequestSchema.extend(streamFilterSchema.shape), result: pageSchema(streamReportSchema) },
  /** All the origins that this relay is to keep on, and all the ports that it is to take MPEG-TS on. */
  'feed.configure': {
    params: z.object({
      origins: z.array(streamPathSchema).max(MAX_STANDING_INPUTS),
      udp: z.array(udpInputSchema).max(MAX_STANDING_INPUTS),
    }),
    result: nothing,
  },
  'feed.list': {
    params: pageRequestSchema.extend({ path: streamFilterSchema.shape.path, direction: z.enum(['in', 'out']) }),
    result: pageSchema(feedReportSchema),
  },
  /** From now until this link ends, the relay sends `events` and awaits an `ack` for each. */
  'events.start': { params: nothing, result: nothing },
  /** The edge has version 2 of the link, or a later. It says this again when `reportIntervalMs` changes. */
  'relay.welcome': {
    params: z.object({
      version: z.int(),
      /** Where the link came from, as the edge saw it. */
      address: z.string().max(64),
      reportIntervalMs: z.int().min(0).max(60_000),
      /** For a relay that linked with the join token: what it is to show from now on. */
      credential: secretSchema.optional(),
    }),
    result: nothing,
  },
  /** Without `seconds`, for as long as the relay was started with. */
  'relay.drain': {
    params: z.object({ seconds: drainSecondsSchema.optional() }),
    result: z.object({ until: z.iso.datetime() }),
  },
  'relay.report': { params: nothing, result: relayReportSchema },
};

export type Method = keyof typeof methods;
export type Params<M extends Method> = z.infer<(typeof methods)[M]['params']>;
export type Result<M extends Method> = z.infer<(typeof methods)[M]['result']>;

export const edgeMessageSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('request'), id: z.string().max(64), method: z.string().max(64), params: z.unknown() }),
  z.object({ type: z.literal('error'), detail: z.string().max(2000) }),
  /** The events up to the one with this id are stored. */
  z.object({ type: z.literal('ack'), through: z.string().max(64) }),
]);
export type EdgeMessage = z.infer<typeof edgeMessageSchema>;

export const relayMessageSchema = z.discriminatedUnion('type', [
  /** The first message on every link: the streams whose name this relay takes to be its own. */
  z.object({
    type: z.literal('hello'),
    publishing: z.array(streamPathSchema).max(1000),
    /** Their readers wait for a publisher. */
    waiting: z.array(streamPathSchema).max(1000).optional(),
  }),
  relayLoadSchema.extend({ type: z.literal('load') }),
  copyNoticeSchema.extend({ type: z.literal('copy') }),
  z.object({ type: z.literal('news'), bulletins: z.array(bulletinSchema).max(MAX_BULLETINS_PER_MESSAGE) }),
  /** Read one by one, so that an event that the edge cannot read does not hold up the rest. */
  z.object({
    type: z.literal('events'),
    events: z.array(z.looseObject({ id: z.string().max(64) })).max(MAX_EVENTS_PER_MESSAGE),
  }),
  z.object({
    type: z.literal('reply'),
    id: z.string().max(64),
    outcome: z.discriminatedUnion('ok', [
      z.object({ ok: z.literal(true), value: z.unknown() }),
      z.object({
        ok: z.literal(false),
        code: z.string().max(64),
        detail: z.string().max(2000),
        reason: z.string().max(64).optional(),
      }),
    ]),
  }),
]);
export type RelayMessage = z.infer<typeof relayMessageSchema>;

export type Decoded<T> = { message: T } | { error: string };

export function decodeMessage<T>(schema: z.ZodType<T>, data: unknown): Decoded<T> {
  if (typeof data !== 'string') return { error: 'link messages are text, not binary' };
  if (data.length > MAX_LINK_MESSAGE_BYTES) return { error: `the message is over ${MAX_LINK_MESSAGE_BYTES} bytes` };
  let json: unknown;
  try {
    json = JSON.parse(data);
  } catch {
    return { error: 'the message is not JSON' };
  }
  const parsed = schema.safeParse(json);
  return parsed.success ? { message: parsed.data } : { error: describeIssues(parsed.error) };
}
