// The routes for recordings that are not in the table of operations, as the OpenAPI document describes them.
import type { RouteConfig, z } from '@hono/zod-openapi';
import { MEDIA_PROBLEMS } from '../../../shared/api/recording.ts';
import { LINK_PATH } from '../../../shared/link.ts';
import { PLAYLIST_TYPE } from '../../playback/hls.ts';
import { recordParamsSchema, recordQuerySchema } from '../dialects/nginx-rtmp.ts';
import { listingQuerySchema, playbackQuerySchema } from '../dvr.ts';
import { content, KEY_PROBLEMS, KEY_SECURITY, paramsOf, problems, TOKEN_SECURITY } from './responses.ts';

const PLAYBACK = ['Playing recordings'];
const STREAM = '/dvr/{app}/{stream}';
const SEGMENT = `${LINK_PATH}/{relay}/recordings/{id}/{number}`;

export const RECORDING_ROUTES: readonly RouteConfig[] = [
  playback(
    'index.m3u8',
    'Play what was recorded of a stream as HLS, up to the live edge',
    PLAYLIST_TYPE,
    playbackQuerySchema,
  ),
  playback('download.mp4', 'Download it as one MP4', 'video/mp4', playbackQuerySchema),
  playback('recordings', 'List its recordings, with their times and tracks', 'application/json', listingQuerySchema),
  {
    ...playback('{ticket}/media.m3u8', 'The playlist that index.m3u8 leads to', PLAYLIST_TYPE, playbackQuerySchema),
    security: [],
  },
  {
    ...playback(
      '{ticket}/download.mp4',
      'Where a player is sent while the download grows',
      'video/mp4',
      playbackQuerySchema,
    ),
    security: [],
  },
  { ...playback('{ticket}/{recording}/{segment}/{part}', 'A part of that playlist', 'video/mp4'), security: [] },
  ...['{file}', '{ticket}/{file}', '{ticket}/{recording}/{segment}/{part}'].map(preflight),
  ...(['get', 'post'] as const).map(record),
  upload(SEGMENT, 'Where a relay reports a segment, and learns which part to upload'),
  upload(`${SEGMENT}/{object}/{part}`, 'Where it uploads that part'),
];

function playback(file: string, summary: string, type: string, query?: z.ZodObject): RouteConfig {
  const path = `${STREAM}/${file}`;
  const refusals = {
    401: 'The credential is missing, unknown, expired or revoked',
    403: 'It is for something else, or a rule says no',
  };
  return {
    method: 'get',
    path,
    tags: PLAYBACK,
    summary,
    security: TOKEN_SECURITY,
    request: { params: paramsOf(path), query },
    responses: {
      200: { description: 'Here it is', ...content(type) },
      ...problems({ ...refusals, ...MEDIA_PROBLEMS }),
    },
  };
}

function preflight(file: string): RouteConfig {
  const path = `${STREAM}/${file}`;
  return {
    method: 'options',
    path,
    tags: PLAYBACK,
    summary: 'The CORS preflight',
    request: { params: paramsOf(path) },
    responses: { 200: { description: 'Any page may ask' } },
  };
}

function record(method: 'get' | 'post'): RouteConfig {
  return {
    method,
    path: '/control/record/{verb}',
    tags: ["Other servers' URLs"],
    summary: "nginx-rtmp's record",
    security: KEY_SECURITY,
    'x-role': 'operator',
    request: { params: recordParamsSchema, query: recordQuerySchema },
    responses: {
      200: { description: 'The name of the file', ...content('text/plain') },
      204: { description: 'No file was begun or ended. The order stands all the same' },
      ...problems({ ...KEY_PROBLEMS, 409: 'The recording is in error' }),
    },
  };
}

function upload(path: string, summary: string): RouteConfig {
  return {
    method: 'put',
    path,
    tags: ['Pages and the rest'],
    summary,
    security: [{ token: [] }],
    request: { params: paramsOf(path) },
    responses: {
      200: { description: 'The part that is wanted next', ...content('application/json') },
      ...problems({ 401: 'The join token is wrong' }),
    },
  };
}
