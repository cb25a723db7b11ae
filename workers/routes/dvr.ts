// Recordings for viewers, who are let in as they would be to the live stream.
import { type Context, type Handler, Hono } from 'hono';
import { z } from 'zod';
import { API_PATH, pageParams } from '../../shared/api/operation.ts';
import { OPERATIONS } from '../../shared/api/operations.ts';
import { spanParams } from '../../shared/api/recording.ts';
import { recordingIdSchema } from '../../shared/recording/reports.ts';
import { Refusal, settle, unwrap } from '../../shared/refusal.ts';
import { type StreamAddress, splitPath } from '../../shared/stream-path.ts';
import { admit } from '../auth/admit.ts';
import { readIntent } from '../auth/intent.ts';
import { randomHex } from '../auth/secrets.ts';
import { DVR_PROTOCOL, openTicket, requireStanding, sealTicket, type Ticket } from '../auth/ticket.ts';
import { currentConfig } from '../config/store.ts';
import type { Edge } from '../env.ts';
import { clientOf } from '../http/client.ts';
import { serveFile, streamOf } from '../http/ranges.ts';
import { bearerOf } from '../http/request.ts';
import { validate } from '../http/validate.ts';
import { entryPlaylist, initialization, mediaPlaylist, PLAYLIST_TYPE, part } from '../playback/hls.ts';
import { movieOf } from '../playback/movie.ts';
import { selectSegment } from '../playback/selection.ts';
import { storedFileOf } from '../playback/stored-file.ts';
import { findRecording, listRecordings, type RecordingRow } from '../recording/catalog.ts';
import { preflightHeaders, withCors } from './signalling/cors.ts';
import { targetOf } from './signalling/endpoint.ts';
import { appOf } from './signalling/join.ts';

const STREAM = '/dvr/:app/:stream';
/** A token of ours, or a JWT. Any other bearer is taken for an API key. */
const VIEWER_BEARER = /^(mr_[\da-f]{48}|eyJ[\w-]+\.[\w-]+\.[\w-]*)$/;

export const playbackQuerySchema = spanParams.extend({
  recording: recordingIdSchema.optional().describe('Only this one'),
});
export const listingQuerySchema = pageParams.extend(spanParams.shape);
const partParamsSchema = z.object({
  recording: recordingIdSchema,
  segment: z.coerce.number<string>().int().min(0),
  part: z.string().regex(/^(init\.mp4|\d{1,6}\.m4s)$/, 'must be as in the playlist'),
  shift: z.coerce.number<string>().int().min(0).max(1e13).default(0),
});

type Respond = (c: Context<Edge>, admitted: Ticket) => Promise<Response>;

const download: Respond = async (c, { path }) => {
  const query = { path, ...validate(playbackQuerySchema, c.req.query()) };
  return serveFile(c, await movieOf(c.env, query, c.req.param('stream') ?? ''));
};

export const dvr = new Hono<Edge>()
  .options('/dvr/*', (c) =>
    withCors(c, undefined, async () => c.body(null, 200, preflightHeaders(c, 'GET, HEAD, OPTIONS'))),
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
    withTicket(c, async (_, { path }) =>
      playlist(c, await mediaPlaylist(c.env, { path, ...validate(playbackQuerySchema, c.req.query()) })),
    ),
  )
  .get(`${STREAM}/:ticket/:recording/:segment/:part`, (c) => withTicket(c, servePart))
  // A video element can send no key, so the API's own downloads take a viewer's credential too.
  .get(`${API_PATH}/streams/:app/:stream/download`, (c, next) => (hasKey(c) ? next() : asViewer(c, download)))
  .get(
    `${API_PATH}/recordings/:id/download`,
    ofRecording(async (c, { id, path, stream }) =>
      serveFile(c, await movieOf(c.env, { path, recording: id, ...validate(spanParams, c.req.query()) }, stream)),
    ),
  )
  .get(
    `${API_PATH}/recordings/:id/segments/:number`,
    ofRecording(async (c, recording) => {
      const { number } = validate(OPERATIONS.downloadSegment.params, c.req.param());
      return serveFile(c, await storedFileOf(c.env, recording, number));
    }),
  );

function hasKey(c: Context): boolean {
  const bearer = bearerOf(c);
  return bearer === undefined ? c.req.header('X-API-Key') !== undefined : !VIEWER_BEARER.test(bearer);
}

/** The stream is the one that the URL names, unless `address` is given. */
async function asViewer(c: Context<Edge>, respond: Respond, address?: StreamAddress): Promise<Response> {
  const target = { ...targetOf(c, { action: 'play' }), protocol: DVR_PROTOCOL, ...address };
  const intent = await readIntent(c.env, target.token);
  return withCors(c, await appOf(intent.config, target), async () => {
    const attempt = { ...target, sessionId: randomHex(8), client: clientOf(c, intent.config) };
    return respond(c, await admit(c.env, intent, attempt));
  });
}

function ofRecording(respond: (c: Context<Edge>, recording: RecordingRow) => Promise<Response>): Handler<Edge> {
  return async (c, next) => {
    if (hasKey(c)) return next();
    const recording = await findRecording(c.env, c.req.param('id') ?? '');
    // A stranger gets the API's usual answer. An id cannot be guessed, so anyone else may know that it is gone.
    if (!recording && !targetOf(c, { action: 'play' }).token) return next();
    if (!recording)
      return withCors(c, undefined, () =>
        Promise.reject(new Refusal('not-found', 'There is no recording with that id.')),
      );
    const respondIfOwn: Respond = async (_, { path }) => {
      if (path === recording.path) return respond(c, recording);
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
  const body =
    params.part === 'init.mp4'
      ? initialization(segment)
      : await streamOf(part(c.env, segment, Number.parseInt(params.part, 10), params.shift));
  return new Response(body, { headers: { 'Content-Type': 'video/mp4' } });
}

function playlist(c: Context, text: string): Response {
  return c.body(text, 200, { 'Content-Type': PLAYLIST_TYPE });
}
