import { Hono } from 'hono';
import { Refusal } from '../shared/refusal.ts';
import { type Edge, requireSecrets } from './env.ts';
import { problemResponse } from './http/problem.ts';
import { api } from './routes/api/index.ts';
import { link } from './routes/link.ts';
import { pages } from './routes/pages.ts';
import { readiness } from './routes/readiness.ts';
import { signalling } from './routes/signalling.ts';

export const app = new Hono<Edge>()
  .use((c, next) => {
    requireSecrets(c.env);
    return next();
  })
  .route('/whip', signalling('publish'))
  .route('/whep', signalling('play'))
  .route('/api/v1', api)
  .route('/', link)
  .route('/', readiness)
  .route('/', pages)
  .notFound(() => {
    const routes =
      '/whip/APP/STREAM, /whep/APP/STREAM, /publish/APP/STREAM, /watch/APP/STREAM and /api/v1/openapi.json';
    return problemResponse(new Refusal('not-found', `There is no such route. The main ones are ${routes}.`));
  })
  .onError(problemResponse);
