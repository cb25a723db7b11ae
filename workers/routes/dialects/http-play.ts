// The URLs at which SRS, MediaMTX and OvenMediaEngine have HLS, DASH and FLV.
import { type Context, Hono } from 'hono';
import { DEFAULT_PLAYLIST } from '../../../shared/playlists.ts';
import type { Edge } from '../../env.ts';
import { fileWith, HTTP_METHODS, type HttpReading, httpEndpoint } from '../http-play/endpoint.ts';
import { passwordOf } from './mediamtx.ts';

/** OvenMediaEngine's names for the playlist that it makes by itself. */
const OVEN_DEFAULTS = ['llhls', 'playlist', 'master'];

export const httpPlayDialects = new Hono<Edge>()
  .on(
    HTTP_METHODS,
    `/:app/${fileWith('m3u8', 'mpd', 'flv')}`,
    httpEndpoint((c, stream) => ({ stream, token: c.req.query('secret') })),
  )
  .on(HTTP_METHODS, `/:app/:stream/${fileWith('m3u8')}`, httpEndpoint(readPlaylist));

/** OvenMediaEngine puts "ts:" before the name for MPEG-TS. */
function readPlaylist(c: Context, written: string): HttpReading {
  const name = written.replace(/^ts:/, '');
  return {
    playlist: OVEN_DEFAULTS.includes(name) ? DEFAULT_PLAYLIST : name,
    segments: name === written ? undefined : 'ts',
    token: passwordOf(c),
  };
}
