// The routes for tokens, which let clients publish and play, and for keys, which let operators use the API.
import { z } from 'zod';
import { actionSchema } from '../grant.ts';
import { pageSchema } from '../paging.ts';
import { pathPatternSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';
import { idParams, type Operations, pageParams, roleSchema } from './operation.ts';

const DEFAULT_LIFETIME_SECONDS = 3600;
const MAX_LIFETIME_SECONDS = 10 * 365 * 24 * 3600;
const MAX_USES = 100_000;

const lifetime = z.int().min(1).max(MAX_LIFETIME_SECONDS);
const label = z.string().regex(/^[^\p{Cc}]{1,100}$/u, 'must be 1 to 100 characters, on one line');

const newTokenSchema = strictObject({
  action: actionSchema,
  path: pathPatternSchema.describe('"live/cam", "live/cam-*", "live/*", "vhost/live/cam", "vhost/*/*" or "*"'),
  expiresIn: lifetime.default(DEFAULT_LIFETIME_SECONDS).describe('Seconds'),
  maxUses: z.int().min(1).max(MAX_USES).optional().describe('The most sessions that it may have at once'),
  name: label.optional().describe('To recognise it by'),
  canSend: z.boolean().optional().describe('Whether its viewers may send to the publisher on data channels'),
}).refine(({ action, canSend }) => action === 'play' || !canSend, {
  path: ['canSend'],
  error: 'is for tokens to play. A publisher may always send',
});
export type NewToken = z.infer<typeof newTokenSchema>;

const tokenStateSchema = z.enum(['active', 'expired', 'revoked']);

const tokenSchema = z.object({
  id: z.string(),
  name: z.string().nullable(),
  action: actionSchema,
  path: z.string(),
  maxUses: z.int().nullable(),
  canSend: z.boolean().default(false),
  state: tokenStateSchema,
  createdAt: z.iso.datetime(),
  expiresAt: z.iso.datetime(),
  revokedAt: z.iso.datetime().nullable(),
});
export type TokenInfo = z.infer<typeof tokenSchema>;

const newKeySchema = strictObject({
  name: label.describe('What the audit log calls its holder'),
  role: roleSchema,
  expiresIn: lifetime.optional().describe('Seconds. By default it lasts until it is revoked'),
});
export type NewKey = z.infer<typeof newKeySchema>;

const callerSchema = z.object({
  id: z.string(),
  name: z.string(),
  role: roleSchema,
  expiresAt: z.iso.datetime().nullable(),
});
export type Caller = z.infer<typeof callerSchema>;

const keySchema = callerSchema.extend({ createdAt: z.iso.datetime() });
export type KeyInfo = z.infer<typeof keySchema>;

const auditEntrySchema = z.object({
  id: z.int(),
  at: z.iso.datetime(),
  actor: z.string().describe('The name of the key'),
  keyId: z.string(),
  address: z.string(),
  action: z.string().describe('Such as "config.change", "token.revoke" or "session.kick"'),
  detail: z.string().describe('What it was done to. For the configuration, the keys but never the values'),
});
export type AuditEntry = z.infer<typeof auditEntrySchema>;

const SHOWN_ONCE = z.string().describe('Shown only here: the edge keeps a hash');
const MISSING = { 404: 'There is none with that id' };

export const accessOperations = {
  createToken: {
    method: 'POST',
    path: '/tokens',
    role: 'operator',
    summary: 'Make a token to publish or to play',
    body: newTokenSchema,
    statuses: [201],
    result: tokenSchema.extend({
      token: SHOWN_ONCE,
      urls: z
        .record(z.string(), z.string())
        .describe(
          '"whip" and "publish", or "whep" and "watch"; and "srt", "rtmp" and "rtsp" at a relay. For a wildcard, with "demo" in its place',
        ),
    }),
  },
  listTokens: {
    method: 'GET',
    path: '/tokens',
    role: 'read-only',
    summary: 'List tokens, newest first',
    params: pageParams.extend({
      action: actionSchema.optional(),
      path: pathPatternSchema.optional().describe('As the token has it'),
      state: tokenStateSchema.optional(),
    }),
    result: pageSchema(tokenSchema),
  },
  getToken: {
    method: 'GET',
    path: '/tokens/{id}',
    role: 'read-only',
    summary: 'Describe a token',
    params: idParams,
    result: tokenSchema,
    problems: MISSING,
  },
  revokeToken: {
    method: 'DELETE',
    path: '/tokens/{id}',
    role: 'operator',
    summary: 'Revoke a token, and end its sessions',
    params: idParams,
    result: tokenSchema,
    problems: MISSING,
  },
  createKey: {
    method: 'POST',
    path: '/keys',
    role: 'admin',
    summary: 'Make an API key',
    body: newKeySchema,
    statuses: [201],
    result: keySchema.extend({ key: SHOWN_ONCE }),
  },
  listKeys: {
    method: 'GET',
    path: '/keys',
    role: 'admin',
    summary: 'List API keys. The admin key that the server was started with is not among them',
    params: pageParams,
    result: pageSchema(keySchema),
  },
  revokeKey: {
    method: 'DELETE',
    path: '/keys/{id}',
    role: 'admin',
    summary: 'Revoke an API key',
    params: idParams,
    result: keySchema,
    problems: MISSING,
  },
  getCaller: {
    method: 'GET',
    path: '/me',
    role: 'read-only',
    summary: 'Describe the key in use',
    result: callerSchema,
  },
  listAudit: {
    method: 'GET',
    path: '/audit',
    role: 'admin',
    summary: 'List the changes that were made through the API, newest first',
    params: pageParams.extend({ action: z.string().max(64).optional(), keyId: z.string().max(64).optional() }),
    result: pageSchema(auditEntrySchema),
  },
} as const satisfies Operations;
