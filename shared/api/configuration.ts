// The routes that read and change the configuration, whole or in parts.
import { z } from 'zod';
import { appSchema } from '../config/app.ts';
import { configSchema, vhostSchema, webhookSchema } from '../config/schema.ts';
import { type Page, pageSchema } from '../paging.ts';
import { nameSchema } from '../stream-path.ts';
import { type Operations, pageParams, vhostParam } from './operation.ts';

export const READ = { method: 'GET', role: 'read-only', tagged: true, problems: { 404: 'There is none' } } as const;
const STALE = { 412: 'It has changed since the ETag was given', 428: 'If-Match is missing' };
const CHANGE = { role: 'admin', tagged: true, problems: STALE } as const;
export const PUT = { ...CHANGE, method: 'PUT', statuses: [200, 201] } as const;
export const DELETE = {
  ...CHANGE,
  method: 'DELETE',
  statuses: [204],
  problems: { ...STALE, ...READ.problems },
} as const;
export const LIST = { method: 'GET', role: 'read-only' } as const;

/** Settings come back as they were written, without their defaults. */
export function written<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.input<Schema>> {
  return schema as z.ZodType as z.ZodType<z.input<Schema>>;
}

function listOf<Schema extends z.ZodType>(
  schema: Schema,
): z.ZodType<Page<{ name: string; etag: string; settings: z.input<Schema> }>> {
  return pageSchema(z.object({ name: z.string(), etag: z.string(), settings: written(schema) }));
}

const versionSchema = z.object({
  version: z.int(),
  at: z.iso.datetime(),
  actor: z.string().describe('The name of the key'),
  summary: z.string(),
});
export type ConfigVersion = z.infer<typeof versionSchema>;

const deliveriesSchema = z.object({
  delivered: z.int(),
  abandoned: z.int().describe('Events that it refused, or that grew too old'),
  failures: z.int().describe('Attempts that have failed for the event that is next'),
  lastError: z.string().nullable(),
  lastErrorAt: z.iso.datetime().nullable(),
  nextAttemptAt: z.iso.datetime().nullable().describe('Null unless a retry is waiting'),
});
export type Deliveries = z.infer<typeof deliveriesSchema>;

const versionParams = z.object({ version: z.coerce.number<number>().int().min(1) });
const exportParams = z.object({
  export: z.literal('secrets').optional().describe('Show an admin the credentials of origins and forwards too'),
});
const nameParams = z.object({ name: nameSchema });
const config = { path: '/config', result: written(configSchema) };
const app = { path: '/apps/{name}', params: nameParams.extend({ vhost: vhostParam }) };
const vhost = { path: '/vhosts/{name}', params: nameParams };
const webhook = { path: '/webhooks/{name}', params: nameParams };

export const configurationOperations = {
  getConfig: {
    ...LIST,
    ...config,
    tagged: true,
    summary: 'Read the configuration. Only an admin sees its secrets',
    params: exportParams,
  },
  putConfig: { ...CHANGE, ...config, method: 'PUT', summary: 'Replace the configuration', body: configSchema },
  listConfigVersions: {
    ...LIST,
    path: '/config/versions',
    summary: 'List the versions that are kept, newest first',
    params: pageParams,
    result: pageSchema(versionSchema),
  },
  getConfigVersion: {
    ...READ,
    ...config,
    path: '/config/versions/{version}',
    summary: 'Read an earlier configuration',
    params: versionParams.extend(exportParams.shape),
  },
  rollBackConfig: {
    ...CHANGE,
    ...config,
    method: 'POST',
    path: '/config/versions/{version}/rollback',
    summary: 'Make a new version that equals an earlier one. If-Match names the present one',
    params: versionParams,
    problems: DELETE.problems,
  },

  listApps: {
    ...LIST,
    path: '/apps',
    summary: 'List the apps of a virtual host',
    params: pageParams.extend({ vhost: vhostParam }),
    result: listOf(appSchema),
  },
  getApp: { ...READ, ...app, summary: 'Read an app', result: written(appSchema) },
  putApp: { ...PUT, ...app, summary: 'Add an app, or replace it', body: appSchema, result: written(appSchema) },
  deleteApp: { ...DELETE, ...app, summary: 'Remove an app, and end its sessions' },

  listVhosts: {
    ...LIST,
    path: '/vhosts',
    summary: 'List the virtual hosts besides the default one',
    params: pageParams,
    result: listOf(vhostSchema),
  },
  getVhost: { ...READ, ...vhost, summary: 'Read a virtual host', result: written(vhostSchema) },
  putVhost: {
    ...PUT,
    ...vhost,
    summary: 'Add a virtual host, or change it and keep its apps',
    body: vhostSchema,
    result: written(vhostSchema),
  },
  deleteVhost: { ...DELETE, ...vhost, summary: 'Remove a virtual host with its apps, and end their sessions' },

  listWebhooks: {
    ...LIST,
    path: '/webhooks',
    summary: 'List the receivers of events',
    params: pageParams,
    result: listOf(webhookSchema),
  },
  getWebhook: { ...READ, ...webhook, summary: 'Read a webhook', result: written(webhookSchema) },
  putWebhook: {
    ...PUT,
    ...webhook,
    summary: 'Add a webhook, or replace it',
    body: webhookSchema,
    result: written(webhookSchema),
  },
  deleteWebhook: { ...DELETE, ...webhook, summary: 'Remove a webhook' },
  getWebhookDeliveries: {
    ...LIST,
    ...webhook,
    path: '/webhooks/{name}/deliveries',
    summary: 'See how delivery to a webhook is going',
    result: deliveriesSchema,
    problems: READ.problems,
  },
} as const satisfies Operations;
