import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { Refusal } from '../../../shared/refusal.ts';
import type { Edge } from '../../env.ts';
import { bufferBody } from '../../http/body.ts';
import { problemResponse } from '../../http/problem.ts';
import { originOf } from '../../http/request.ts';
import { apiRouter } from './contract.ts';
import { openApiDocument } from './document.ts';
import { relayRoutes } from './relays.ts';
import { sessionRoutes } from './sessions.ts';
import { streamRoutes } from './streams.ts';
import { tokenRoutes } from './tokens.ts';

const resources = apiRouter()
  .route('/', tokenRoutes)
  .route('/', streamRoutes)
  .route('/', sessionRoutes)
  .route('/', relayRoutes);

export const api = new Hono<Edge>()
  .use(bufferBody)
  .get('/openapi.json', (c) => c.json(openApiDocument(resources, originOf(c))))
  .route('/', resources)
  .onError((error) => problemResponse(error instanceof HTTPException ? fromValidator(error) : error));

/** The validator throws these for a body that it cannot read as JSON. */
function fromValidator({ status }: HTTPException): Refusal {
  if (status === 415) return new Refusal('wrong-media-type', 'Send the body with "Content-Type: application/json".');
  return new Refusal('bad-request', 'The body is not valid JSON. Check its quotes, which a shell may have removed.');
}
