// What relays call: the link, the questions about a connection and about files, and the routes that recordings are
// indexed, uploaded and read through.
import { type Context, Hono } from 'hono';
import { z } from 'zod';
import { describeIssues } from '../../shared/describe-issues.ts';
import { MOVIES_PATH, SHOWINGS_PATH, showingSchema } from '../../shared/files.ts';
import { LINK_VERSION_HEADER } from '../../shared/fleet.ts';
import { KNOCK_PATH, knockSchema } from '../../shared/knock.ts';
import { LINK_PATH, MAX_LINK_MESSAGE_BYTES, RUN_HEADER } from '../../shared/link.ts';
import {
  DIGEST_HEADER,
  indexingSchema,
  objectSchema,
  PART_BYTES,
  recordingIdSchema,
} from '../../shared/recording/reports.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { relayIdSchema } from '../../shared/reports.ts';
import { limitFailures } from '../auth/failure-limit.ts';
import { authenticateRelay, type Proof } from '../auth/relay-credentials.ts';
import type { LiveConfig } from '../config/live-config.ts';
import { currentConfig } from '../config/store.ts';
import { answerKnock } from '../control/knock.ts';
import type { Edge } from '../env.ts';
import { serveMovie } from '../files/movies.ts';
import { noteShowing } from '../files/showings.ts';
import { parseJson, readBody, readBytes } from '../http/body.ts';
import { clientOf, placeOf } from '../http/client.ts';
import { bearerOf } from '../http/request.ts';
import { validate } from '../http/validate.ts';
import { CALLER_HEADER, type Caller } from '../objects/relay-line.ts';
import { retentionOf } from '../objects/retention.ts';
import { indexSegment } from '../recording/indexing.ts';
import { progressOf, storePart } from '../recording/uploads.ts';

const SEGMENT = `${LINK_PATH}/:relay/recordings/:id/:number`;

const wholeNumber = z.coerce.number<string>().int().min(0);
const segmentParamsSchema = z.object({ id: recordingIdSchema, number: wholeNumber });
const partParamsSchema = segmentParamsSchema.extend({ object: objectSchema, part: wholeNumber });

export const link = new Hono<Edge>()
  .get(`${LINK_PATH}/:relay`, async (c) => {
    const config = await currentConfig(c.env);
    const { relayId, proof } = await identifyRelay(c, config, true);
    if (c.req.header('Upgrade')?.toLowerCase() !== 'websocket')
      throw new Refusal('bad-request', 'The link is a WebSocket.');
    const caller: Caller = {
      run: c.req.header(RUN_HEADER)?.slice(0, 64) || null,
      version: Number.parseInt(c.req.header(LINK_VERSION_HEADER) ?? '', 10) || 1,
      hasCredential: proof === 'credential',
      address: clientOf(c, config).address,
      ...placeOf(c),
    };
    const headers = { Upgrade: 'websocket', [CALLER_HEADER]: encodeURIComponent(JSON.stringify(caller)) };
    return c.env.RELAYS.getByName(relayId).fetch(`http://relay/${relayId}`, { headers });
  })
  .post(`${LINK_PATH}/:relay/${KNOCK_PATH}`, async (c) => {
    const text = await readBody(c);
    const config = await currentConfig(c.env);
    const { relayId } = await identifyRelay(c, config);
    const outcome = await settle(() => answerKnock(c, config, relayId, validate(knockSchema, parseJson(text))));
    return c.json(outcome);
  })
  .post(`${LINK_PATH}/:relay/${SHOWINGS_PATH}`, async (c) => {
    const text = await readBody(c, MAX_LINK_MESSAGE_BYTES);
    const config = await currentConfig(c.env);
    const { relayId } = await identifyRelay(c, config);
    const outcome = await settle(() => noteShowing(c.env, config, relayId, validate(showingSchema, parseJson(text))));
    // Its relay need no longer keep it on.
    if (outcome.ok) c.executionCtx.waitUntil(c.env.RELAYS.getByName(relayId).placeInputs());
    return c.json(outcome);
  })
  .get(`${LINK_PATH}/:relay/${MOVIES_PATH}/:id`, async (c) => {
    const config = await currentConfig(c.env);
    await identifyRelay(c, config);
    return serveMovie(c, config, c.req.param('id'));
  })
  .put(SEGMENT, async (c) => {
    const text = await readBody(c, MAX_LINK_MESSAGE_BYTES);
    const { relayId } = await identifyRelay(c);
    const { id, number } = validate(segmentParamsSchema, c.req.param());
    const indexing = validate(indexingSchema, parseJson(text));
    const { recording, segment } = indexing;
    if (recording.id !== id || segment.number !== number)
      throw new Refusal('bad-request', 'The body is of another segment.');
    const row = await indexSegment(c.env, relayId, indexing);
    if (recording.wrap !== undefined || row?.state === 'deleted') await retentionOf(c.env).sweepSoon();
    return c.json(progressOf(row));
  })
  .put(`${SEGMENT}/:object/:part`, async (c) => {
    // A stranger's body is read too, so that it sees the refusal, but none of it is kept.
    await identifyRelay(c).catch((error: unknown) => readBytes(c, 0).finally(() => Promise.reject(error)));
    const bytes = await readBytes(c, PART_BYTES);
    const { id, ...part } = validate(partParamsSchema, c.req.param());
    return c.json(await storePart(c.env, { recording: id, ...part, bytes, sha256: c.req.header(DIGEST_HEADER) }));
  });

async function identifyRelay(
  c: Context<Edge>,
  known?: LiveConfig,
  isLink = false,
): Promise<{ relayId: string; proof: Proof }> {
  const config = known ?? (await currentConfig(c.env));
  const given = c.req.param('relay') ?? '';
  const counting = { realm: 'link', address: clientOf(c, config).address } as const;
  const proof = await limitFailures(c.env, config, counting, (guard) =>
    authenticateRelay(c.env, { relay: given, bearer: bearerOf(c), isLink }, guard),
  );
  const { data: relayId, error } = relayIdSchema.safeParse(given);
  if (error) throw new Refusal('bad-request', `The relay's id ${describeIssues(error)}.`);
  return { relayId, proof };
}
