// Recordings for viewers, who are let in as they would be to the live stream.
import { type Context, type Handler, Hono } from 'hono';
import { z } from 'zod';
import { API_PATH, pageParams } from '../../shared/api/operation.ts';
import { OPERATIONS } from '../../shared/api/operations.ts';
import { spanParams } from '../../shared/api/recording.ts';
import { WEBVTT_TYPE } from '../../shared/media/webvtt.ts';
import { recordingIdSchema } from '../../shared/recording/reports.ts';
import { Refusal, settle, unwrap } from '../../shared/refusal.ts';
import { type StreamAddress, splitPath } from '../../shared/stream-path.ts';
import { admit } from '../auth/admit.ts';
import { readIntent } from '../auth/intent.ts';
import { randomHex } from '../auth/secrets.ts';
import { DVR_PROTOCOL, openTicket, requireStanding, sealTicket, type Ticket, ticketFor } from '../auth/ticket.ts';
import { currentConfig } from '../config/store.ts';
import type { Edge } from '../env.ts';
import { clientOf } from '../http/client.ts';
import { serveFile, streamOf } from '../http/ranges.ts';
import { bearerOf } from '../http/request.ts';
import { validate } from '../http/validate.ts';
import { serveDownload } from '../playback/download.ts';
import { anchorSchema, entryPlaylist, mediaPlaylist, PLAYLIST_TYPE, trackSchema } from '../playback/hls.ts';
import { klvPart } from '../playback/hls-klv.ts';
import { initialization, part } from '../playback/hls-part.ts';
import { type Query, selectSegment } from '../playback/selection.ts';
import { storedFileOf } from '../playback/stored-file.ts';
import { findRecording, listRecordings, type RecordingRow } from '../recording/catalog.ts';
import { readingPreflight, withCors } from './signalling/cors.ts';
import { targetOf } from './signalling/endpoint.ts';
import { appOf } from './signalling/join.ts';

const STREAM = '/dvr/:app/:stream';
/** A token of ours, or a JWT. Any other bearer is taken for an API key. */
const VIEWER_BEARER = /^(mr_[\da-f]{48}|eyJ[\w-]+\.[\w-]+\.[\w-]*)$/;

export const playbackQuerySchema = spanParams.extend({
  recording: recordingIdSchema.optional().describe('Only this one'),
});
const mediaQuerySchema = playbackQuerySchema.extend({
  anchor: anchorSchema.optional(),
  track: trackSchema.default('media'),
});
export const listingQuerySchema = pageParams.extend(spanParams.shape);
const partParamsSchema = z.object({
  recording: recordingIdSchema,
  segment: z.coerce.number<string>().int().min(0),
  part: z.string().regex(/^(init\.mp4|\d{1,6}\.(m4s|vtt))$/, 'must be as in the playlist'),
  shift: z.coerce.number<string>().int().min(0).max(1e13).default(0),
});

type Respond = (c: Context<Edge>, admitted: Ticket) => Promise<Response>;

const download: Respond = (c, admitted) => {
  const { app = '', stream = '' } = c.req.param();
  return downloadAs(c, admitted, { app, stream }, validate(playbackQuerySchema, c.req.query()));
};

export const dvr = new Hono<Edge>()
  // Nothing shorter, since "dvr" may also be the name of an app or a stream in another server's URL.
  .on(
    'OPTIONS',
    [`${STREAM}/:file`, `${STREAM}/:ticket/:file`, `${STREAM}/:ticket/:recording/:segment/:part`],
    readingPreflight,
  )
  .get(`${STREAM}/download.mp4`, (c) => asViewer(c, download))
  .get(`${STREAM}/recordings`, (c) =>
    asViewer(c, async (_, { path }) => {
      const { items, next } = await listRecordings(c.env, { ...validate(listingQuerySchema, c.req.query()), path });
      const shown = items.map(({ id, state, startedAt, endedAt, durationSeconds, tracks }) => ({
        id,
        state,
        startedAt,
        endedAt,
        durationSeconds,
        tracks,
      }));
      return c.json({ items: shown, next });
    }),
  )
  .get(`${STREAM}/index.m3u8`, (c) =>
    asViewer(c, async (_, admitted) => {
      const query = { path: admitted.path, ...validate(playbackQuerySchema, c.req.query()) };
      return playlist(c, await entryPlaylist(c.env, query, await sealTicket(c.env, admitted)));
    }),
  )
  .get(`${STREAM}/:ticket/media.m3u8`, (c) =>
    withTicket(c, async (_, { path }) => {
      const { anchor, track, ...query } = validate(mediaQuerySchema, c.req.query());
      return playlist(c, await mediaPlaylist(c.env, { path, ...query }, anchor, track));
    }),
  )
  .get(`${STREAM}/:ticket/download.mp4`, (c) => withTicket(c, download))
  .get(`${STREAM}/:ticket/:recording/:segment/:part`, (c) => withTicket(c, servePart))
  // A video element can send no key, so the API's own downloads take a viewer's credential too.
  .get(`${API_PATH}/streams/:app/:stream/download`, (c, next) => (hasKey(c) ? next() : asViewer(c, download)))
  .get(
    `${API_PATH}/recordings/:id/download`,
    ofRecording((c, recording, admitted) =>
      downloadAs(c, admitted, recording, { recording: recording.id, ...validate(spanParams, c.req.query()) }),
    ),
  )
  .get(
    `${API_PATH}/recordings/:id/segments/:number`,
    ofRecording(async (c, recording) => {
      const { number } = validate(OPERATIONS.downloadSegment.params, c.req.param());
      return serveFile(c, await storedFileOf(c.env, recording, number));
    }),
  );

/** A signed URL cannot be given another end, so a player is sent on with a ticket. */
function downloadAs(
  c: Context<Edge>,
  admitted: Ticket,
  { app, stream }: Record<'app' | 'stream', string>,
  query: Omit<Query, 'path'>,
): Promise<Response> {
  const start = `/dvr/${encodeURIComponent(app)}/${encodeURIComponent(stream)}`;
  const urlFor = async (search: URLSearchParams): Promise<string> =>
    `${start}/${c.req.param('ticket') ?? (await sealTicket(c.env, admitted))}/download.mp4?${search}`;
  return serveDownload(c, { path: admitted.path, ...query }, stream, urlFor);
}

function hasKey(c: Context): boolean {
  const bearer = bearerOf(c);
  return bearer === undefined ? c.req.header('X-API-Key') !== undefined : !VIEWER_BEARER.test(bearer);
}

/** The stream is the one that the URL names, unless `address` is given. */
async function asViewer(c: Context<Edge>, respond: Respond, address?: StreamAddress): Promise<Response> {
  const target = { ...targetOf(c, { action: 'play' }), protocol: DVR_PROTOCOL, ...address };
  const intent = await readIntent(c.env, target);
  return withCors(c, await appOf(intent.config, target), async () => {
    const attempt = { ...target, sessionId: randomHex(8), client: clientOf(c, intent.config) };
    const admission = await admit(c.env, intent, attempt).catch((error: unknown) => {
      // Whoever named only a recording does not learn its stream from being refused.
      const namesStream = error instanceof Refusal && ['wrong-scope', 'no-such-app'].includes(error.reason);
      if (!address || !namesStream) throw error;
      throw new Refusal('forbidden', 'The credential is not one to play the stream of that recording.', 'wrong-scope');
    });
    return respond(c, ticketFor(admission));
  });
}

function ofRecording(
  respond: (c: Context<Edge>, recording: RecordingRow, admitted: Ticket) => Promise<Response>,
): Handler<Edge> {
  return async (c, next) => {
    if (hasKey(c)) return next();
    const recording = await findRecording(c.env, c.req.param('id') ?? '');
    // A stranger gets the API's usual answer. An id cannot be guessed, so anyone else may know that it is gone.
    if (!recording && !targetOf(c, { action: 'play' }).token) return next();
    if (!recording)
      return withCors(c, undefined, () =>
        Promise.reject(new Refusal('not-found', 'There is no recording with that id.')),
      );
    const respondIfOwn: Respond = async (_, admitted) => {
      if (admitted.path === recording.path) return respond(c, recording, admitted);
      throw new Refusal('forbidden', 'The admission webhook sent this request to another stream.', 'webhook-denied');
    };
    return asViewer(c, respondIfOwn, splitPath(recording.path));
  };
}

async function withTicket(c: Context<Edge>, respond: Respond): Promise<Response> {
  const [opened, config] = await Promise.all([
    settle(() => openTicket(c.env, c.req.param('ticket') ?? '')),
    currentConfig(c.env),
  ]);
  return withCors(c, opened.ok ? config.findApp(opened.value.grant) : undefined, async () => {
    await requireStanding(c.env, config, unwrap(opened), clientOf(c, config));
    return respond(c, unwrap(opened));
  });
}

async function servePart(c: Context<Edge>, { path }: Ticket): Promise<Response> {
  const params = validate(partParamsSchema, { ...c.req.query(), ...c.req.param() });
  const recording = await findRecording(c.env, params.recording);
  if (recording?.path !== path)
    throw new Refusal('not-found', 'This stream has no such recording, or it has been deleted.');
  const segment = await selectSegment(c.env, recording, params.segment);
  const cut = Number.parseInt(params.part, 10);
  if (params.part.endsWith('.vtt'))
    return c.body(await klvPart(c.env, segment, cut, params.shift), 200, { 'Content-Type': WEBVTT_TYPE });
  const body =
    params.part === 'init.mp4' ? initialization(segment) : await streamOf(part(c.env, segment, cut, params.shift));
  return new Response(body, { headers: { 'Content-Type': 'video/mp4' } });
}

function playlist(c: Context, text: string): Response {
  return c.body(text, 200, { 'Content-Type': PLAYLIST_TYPE });
}
