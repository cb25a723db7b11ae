// The parts of the OpenAPI description that routes share.
import { OpenAPIHono, z } from '@hono/zod-openapi';
import type { Context, Next } from 'hono';
import { describeIssues } from '../../../shared/describe-issues.ts';
import { MAX_PAGE_SIZE, pageRequestSchema } from '../../../shared/paging.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { matchesSecret } from '../../auth/secrets.ts';
import type { Edge } from '../../env.ts';
import { bearerOf } from '../../http/request.ts';

const DEFAULT_PAGE_SIZE = 100;

const problemSchema = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string().describe('Tells apart causes that share a status, such as "name-taken" and "not-publishing"'),
    detail: z.string().describe('The cause and the cure'),
  })
  .openapi('Problem');

export const pageQuerySchema = pageRequestSchema.extend({
  limit: z.coerce.number().int().min(1).max(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE),
});

export const streamParamsSchema = z.object({ app: z.string(), stream: z.string() });

/** Spread into a route that needs the admin key. */
export const adminOnly = { security: [{ adminKey: [] }], middleware: requireAdminKey };

interface Described<Type extends string, Schema> {
  description: string;
  content: Record<Type, { schema: Schema }>;
}

export function json<Schema extends z.ZodType>(
  description: string,
  schema: Schema,
): Described<'application/json', Schema> {
  return { description, content: { 'application/json': { schema } } };
}

export function problem(description: string): Described<'application/problem+json', typeof problemSchema> {
  return { description, content: { 'application/problem+json': { schema: problemSchema } } };
}

export const apiProblems = { 400: problem('A parameter is wrong'), 401: problem('The admin key is missing or wrong') };

/** A router whose validation failures become problems. */
export function apiRouter(): OpenAPIHono<Edge> {
  return new OpenAPIHono<Edge>({
    defaultHook(result) {
      if (!result.success) throw new Refusal('bad-request', `${describeIssues(result.error)}.`);
    },
  });
}

async function requireAdminKey(c: Context<Edge>, next: Next): Promise<void> {
  if (await matchesSecret(bearerOf(c), c.env.ADMIN_KEY)) return next();
  throw new Refusal(
    'unauthorized',
    'Send "Authorization: Bearer" and the admin key, which the server prints as it starts.',
  );
}
