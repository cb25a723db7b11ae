// The whole configuration. It is stored as it was written, and the defaults are filled in when it is used.
import { z } from 'zod';
import { rangeSchema } from '../addresses.ts';
import { eventTypeSchema } from '../events.ts';
import { DEFAULT_VHOST, pathPatternSchema } from '../stream-path.ts';
import { strictObject } from '../strict-object.ts';
import { appSchema, MAX_RANGES } from './app.ts';
import { checkChannels } from './channel-graph.ts';
import { checkStandingInputs, complainTo } from './conflicts.ts';
import { named, outboundUrlSchema, sharedSecretSchema } from './values.ts';

/** As JSON. D1 takes rows of up to 2 MB. */
export const MAX_CONFIG_BYTES = 1024 * 1024;
const MAX_WEBHOOKS = 16;
const MAX_HOSTS = 64;

const hostSchema = z
  .string()
  .max(253)
  .regex(
    /^((\*\.)?[a-z\d_-]+(\.[a-z\d_-]+)*|\[[\da-f:]+\])$/,
    'must be a host name in lower case with no port, such as "example.org" or "*.example.org"',
  );

export const vhostSchema = strictObject({
  hosts: z.array(hostSchema).max(MAX_HOSTS).default([]).describe('The names that lead here. "vhost=" always does'),
});

export const webhookSchema = strictObject({
  url: outboundUrlSchema,
  secret: sharedSecretSchema(16),
  events: z
    .array(eventTypeSchema)
    .min(1)
    .max(32)
    .default(['publish', 'unpublish', 'play', 'stop', 'relay-up', 'relay-down']),
  path: pathPatternSchema.default('*').describe('Only these streams. Events of relays are sent regardless'),
});
export type Webhook = z.infer<typeof webhookSchema>;

/** All but the apps, which may be many. */
export const serverSettingsSchema = z.object({
  trustedProxies: z.array(rangeSchema).max(MAX_RANGES).default([]).describe('Whose X-Forwarded-For is believed'),
  failedAttemptsPerMinute: z.int().min(1).max(1_000_000).default(300).describe('From one address'),
  webhooks: named(webhookSchema, MAX_WEBHOOKS).default({}),
});
export type ServerSettings = z.infer<typeof serverSettingsSchema>;

export const configSchema = strictObject({
  ...serverSettingsSchema.shape,
  apps: named(appSchema).default({}).describe('Of the default virtual host, which takes every host that no other does'),
  vhosts: named(strictObject({ ...vhostSchema.shape, apps: named(appSchema).default({}) })).default({}),
}).superRefine(({ apps, vhosts }, context) => {
  const tables = [
    { at: ['apps'], vhost: DEFAULT_VHOST, apps },
    ...Object.entries(vhosts).map(([vhost, { apps }]) => ({ at: ['vhosts', vhost, 'apps'], vhost, apps })),
  ];
  const placed = tables.flatMap(({ at, vhost, apps }) =>
    Object.entries(apps).map(([name, app]) => ({ at: [...at, name], address: { vhost, app: name }, app })),
  );
  checkStandingInputs(placed, complainTo(context));
  checkChannels(placed, complainTo(context));
  const owners = new Map<string, string>();
  for (const [name, { hosts }] of Object.entries(vhosts)) {
    const complain = (message: string, ...path: string[]): void =>
      context.addIssue({ code: 'custom', path: ['vhosts', name, ...path], message });
    if (name === DEFAULT_VHOST) complain('the default virtual host has its apps at the top, under "apps"');
    for (const host of hosts) {
      if (owners.has(host)) complain(`"${host}" already leads to "${owners.get(host)}"`, 'hosts');
      owners.set(host, name);
    }
  }
});

/** A valid configuration, as it was written. */
export type ConfigDocument = z.input<typeof configSchema>;
