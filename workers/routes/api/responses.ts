// The parts of the OpenAPI document that its routes share.
import { type RouteConfig, z } from '@hono/zod-openapi';

import { pathParamsOf } from '../../../shared/api/operation.ts';

type Responses = RouteConfig['responses'];

const problemSchema = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string().describe('Tells apart causes that share a status, such as "name-taken" and "not-publishing"'),
    reason: z.string().describe('Finer still, such as "token-expired"'),
    detail: z.string().describe('The cause and the cure'),
    session: z.string().optional().describe('For a refused offer: what to look up in /endings'),
  })
  .openapi('Problem');

export function content(
  type: string,
  schema: z.ZodType = z.string(),
): { content: Record<string, { schema: z.ZodType }> } {
  return { content: { [type]: { schema } } };
}

export function paramsOf(path: string): z.ZodObject {
  return z.object(Object.fromEntries(pathParamsOf(path).map((name) => [name, z.string()])));
}

export function problems(meanings: Readonly<Record<number, string>>): Responses {
  const described = Object.entries(meanings).map(([status, description]) => [
    status,
    { description, ...content('application/problem+json', problemSchema) },
  ]);
  return Object.fromEntries(described);
}

export const KEY_SECURITY = [{ adminKey: [] }, { keyInHeader: [] }] as RouteConfig['security'];

export const TOKEN_SECURITY = [{ token: [] }, { tokenInQuery: [] }] as RouteConfig['security'];

export const KEY_PROBLEMS = {
  400: 'A parameter is wrong',
  401: 'The key is missing, unknown or expired',
  403: "The key's role is too low",
  429: 'Too many attempts from this address have failed',
};
