// A URL of live HLS, DASH or FLV, in any form. The edge admits the viewer, and sends it on to a relay with a ticket.
import type { Context, Handler } from 'hono';
import type { HttpProtocol } from '../../../shared/http-play.ts';
import { DEFAULT_PLAYLIST } from '../../../shared/playlists.ts';
import { readIntent } from '../../auth/intent.ts';
import type { Edge } from '../../env.ts';
import { problemResponse } from '../../http/problem.ts';
import { readingPreflight, withCors } from '../signalling/cors.ts';
import { type Reading, targetOf } from '../signalling/endpoint.ts';
import { appOf } from '../signalling/join.ts';
import { join, type Wish } from './join.ts';
import { serveManifest } from './manifest.ts';

const PROTOCOLS: Readonly<Record<string, HttpProtocol>> = { m3u8: 'hls', mpd: 'dash', flv: 'flv' };

export interface HttpReading extends Omit<Reading, 'action'>, Omit<Wish, 'protocol'> {
  /** The relay's URL is given as JSON, and not by a redirect. */
  readonly wantsJson?: boolean;
}

/** For a route that ends in `:file`, whose extension says the protocol. `read` is given its name. */
export function httpEndpoint(read: (c: Context, name: string) => HttpReading): Handler<Edge> {
  return async (c) => {
    if (c.req.method === 'OPTIONS') return readingPreflight(c);
    const [, name = '', extension = ''] = /^(.*)\.(\w+)$/s.exec(c.req.param('file') ?? '') ?? [];
    const protocol = PROTOCOLS[extension] ?? 'hls';
    const { playlist, segments, wantsJson, ...reading } = read(c, name);
    const target = { ...targetOf(c, { action: 'play', ...reading }), protocol };
    const intent = await readIntent(c.env, target);
    const wish = { protocol, segments, playlist: playlist === DEFAULT_PLAYLIST ? undefined : playlist };
    return withCors(c, await appOf(intent.config, target), async () => {
      if (protocol === 'dash') return serveManifest(c, () => join(c, intent, target, wish));
      const joined = await join(c, intent, target, wish);
      if ('refusal' in joined) return problemResponse(joined.refusal, joined.sessionId);
      return wantsJson ? c.json({ url: joined.url }) : c.redirect(joined.url, 307);
    });
  };
}

/** The pattern of a route's last segment. */
export function fileWith(...extensions: string[]): string {
  return `:file{[^/]+\\.(?:${extensions.join('|')})}`;
}

export const HTTP_METHODS = ['GET', 'OPTIONS'];
