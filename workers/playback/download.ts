// A download of what is still being recorded is another file at each request, and a player that seeks makes many.
import type { Context } from 'hono';
import type { Edge } from '../env.ts';
import { serveFile } from '../http/ranges.ts';
import { movieOf } from './movie.ts';
import { boundsOf, isGrowing, LATE_FRAMES_MS, type Query, select } from './selection.ts';

/**
 * A player, known by its range from the first byte, is sent on to the same download with an end that has passed.
 * `urlFor` gives that URL; by default it is the request's own. `stem` begins the name of the file.
 */
export async function serveDownload(
  c: Context<Edge>,
  query: Query,
  stem: string,
  urlFor?: (search: URLSearchParams) => Promise<string>,
): Promise<Response> {
  const selection = await select(c.env, query);
  const { segments } = selection;
  const [fromMs, toMs] = boundsOf(query);
  const mayChange = isGrowing(selection, query);
  const settledAtMs = (segments.at(-1) ?? segments[0]).endedAtMs - LATE_FRAMES_MS;
  const hasSettled = settledAtMs > Math.max(segments[0].startedAtMs, fromMs);
  if (!mayChange || !hasSettled || !/^bytes=0-/i.test(c.req.header('Range') ?? '')) {
    return serveFile(c, { ...(await movieOf(c.env, selection, query, stem)), mayChange });
  }
  const search = new URLSearchParams(urlFor ? '' : new URL(c.req.url).search);
  const to = new Date(Math.min(settledAtMs, toMs)).toISOString();
  for (const [name, value] of Object.entries({ recording: urlFor && query.recording, from: query.from, to })) {
    if (value) search.set(name, value);
  }
  return c.redirect(urlFor ? await urlFor(search) : `?${search}`, 307);
}
