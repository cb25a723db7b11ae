import { createRoute, z } from '@hono/zod-openapi';
import { isWildcard, pathPatternSchema } from '../../../shared/stream-path.ts';
import { DEFAULT_APP } from '../../auth/admit.ts';
import { type Action, issueToken } from '../../auth/tokens.ts';
import { originOf } from '../../http/request.ts';
import { adminOnly, apiProblems, apiRouter, json } from './contract.ts';

const DEFAULT_LIFETIME_SECONDS = 3600;
const MAX_LIFETIME_SECONDS = 10 * 365 * 24 * 3600;

const grantSchema = z.strictObject({
  action: z.enum(['publish', 'play']),
  path: pathPatternSchema.describe('"live/cam", "live/cam-*", "live/*" or "*"'),
  expiresIn: z.int().min(1).max(MAX_LIFETIME_SECONDS).default(DEFAULT_LIFETIME_SECONDS).describe('Seconds'),
});

const issuedSchema = z.object({
  id: z.string(),
  token: z.string().describe('Shown only here: the edge keeps a hash'),
  action: grantSchema.shape.action,
  path: z.string(),
  expiresAt: z.iso.datetime(),
  urls: z
    .record(z.string(), z.string())
    .describe('"whip" and "publish", or "whep" and "watch". For a wildcard, with "demo" in its place'),
});

export const tokenRoutes = apiRouter().openapi(
  createRoute({
    ...adminOnly,
    method: 'post',
    path: '/tokens',
    summary: 'Make a token to publish or to play',
    request: { body: { ...json('What the token allows', grantSchema), required: true } },
    responses: { 201: json('The new token', issuedSchema), ...apiProblems },
  }),
  async (c) => {
    const { action, path, expiresIn } = c.req.valid('json');
    const { id, token, expiresAt } = await issueToken(c.env, { action, path, lifetimeMs: 1000 * expiresIn });
    const urls = urlsFor(originOf(c), action, path, token);
    return c.json({ id, token, action, path, expiresAt: expiresAt.toISOString(), urls }, 201);
  },
);

function urlsFor(origin: string, action: Action, pattern: string, token: string): Record<string, string> {
  const prefix = pattern === '*' ? `${DEFAULT_APP}/` : pattern.slice(0, -1);
  const path = isWildcard(pattern) ? `${prefix}demo` : pattern;
  const routes = action === 'publish' ? ['whip', 'publish'] : ['whep', 'watch'];
  return Object.fromEntries(routes.map((route) => [route, `${origin}/${route}/${path}?token=${token}`]));
}
