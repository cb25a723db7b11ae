import type { Context } from 'hono';
import { itemsOf } from '../../shared/config/files.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Edge } from '../env.ts';
import { serveFile } from '../http/ranges.ts';
import { movieOf } from '../playback/movie.ts';
import { select } from '../playback/selection.ts';
import { requireRecording } from '../recording/catalog.ts';

/** A recording as one MP4, for a relay that is to play it. A relay gets no other than those that the configuration names. */
export async function serveMovie(c: Context<Edge>, config: LiveConfig, id: string): Promise<Response> {
  const playing = config.findApps(({ files = [], fallback }) =>
    [...files, ...(fallback ? [fallback] : [])]
      .flatMap(itemsOf)
      .some((item) => typeof item === 'object' && 'recording' in item && item.recording === id),
  );
  if (playing.length === 0) throw new Refusal('not-found', 'The configuration plays no recording with that id.');
  const { path, stream, state } = await requireRecording(c.env, id);
  if (state === 'recording')
    throw new Refusal('conflict', 'It is still being recorded. It can be played once it has ended.');
  return serveFile(c, await movieOf(c.env, await select(c.env, { path, recording: id }), {}, stream));
}
