import { type Context, Hono } from 'hono';
import type { Edge } from '../../env.ts';
import { urlOf } from '../../http/request.ts';
import { fileWith, HTTP_METHODS, type HttpReading, httpEndpoint } from './endpoint.ts';

export const httpPlay = new Hono<Edge>()
  .on(
    HTTP_METHODS,
    `/hls/:app/:stream/${fileWith('m3u8')}`,
    httpEndpoint((c, playlist) => ({ playlist, ...ofWatchPage(c) })),
  )
  .on(
    HTTP_METHODS,
    `/dash/:app/:stream/${fileWith('mpd')}`,
    httpEndpoint((_, playlist) => ({ playlist })),
  )
  .on(
    HTTP_METHODS,
    `/flv/:app/${fileWith('flv')}`,
    httpEndpoint((_, stream) => ({ stream })),
  );

/**
 * A page cannot read a redirect, and needs the relay's URL to end its session, or to say why that cannot be reached. It has
 * one signed policy, that of WHEP, for both of its ways to play.
 */
function ofWatchPage(c: Context): HttpReading {
  if (c.req.header('Accept') !== 'application/json') return {};
  const url = urlOf(c);
  url.pathname = url.pathname.replace(/^\/hls(.*)\/[^/]+$/, '/whep$1');
  return { url, wantsJson: true };
}
