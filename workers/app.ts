import { Hono } from 'hono';
import { Refusal } from '../shared/refusal.ts';
import { type Edge, requireSecrets } from './env.ts';
import { problemResponse } from './http/problem.ts';
import { api } from './routes/api/index.ts';
import { httpPlayDialects } from './routes/dialects/http-play.ts';
import { mediaMtx } from './routes/dialects/mediamtx.ts';
import { nginxRtmp } from './routes/dialects/nginx-rtmp.ts';
import { ovenMediaEngine } from './routes/dialects/ovenmediaengine.ts';
import { srs } from './routes/dialects/srs.ts';
import { dvr } from './routes/dvr.ts';
import { httpPlay } from './routes/http-play/index.ts';
import { link } from './routes/link.ts';
import { pages } from './routes/pages.ts';
import { readiness } from './routes/readiness.ts';
import { signalling } from './routes/signalling/index.ts';
import { snapshot } from './routes/snapshot.ts';

export const app = new Hono<Edge>().use((c, next) => {
  requireSecrets(c.env);
  return next();
});

// The last three start with the name of an app, so they get only what no other route takes.
for (const routes of [
  signalling,
  httpPlay,
  dvr,
  snapshot,
  api,
  link,
  readiness,
  pages,
  srs,
  nginxRtmp,
  ovenMediaEngine,
  mediaMtx,
  httpPlayDialects,
]) {
  app.route('/', routes);
}

app
  .notFound(() => {
    const routes =
      '/whip/APP/STREAM, /whep/APP/STREAM, /hls/APP/STREAM/index.m3u8, /publish/APP/STREAM, /watch/APP/STREAM and /api/v1/docs';
    return problemResponse(new Refusal('not-found', `There is no such route. The main ones are ${routes}.`));
  })
  .onError((error) => problemResponse(error));
