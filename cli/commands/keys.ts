import { roleSchema } from '../../shared/api/operation.ts';
import { defineGroup } from '../command.ts';
import { durationSeconds } from '../flags.ts';
import { facts, time } from './output.ts';
import { collect, defineRemoteCommand, listFlags } from './remote.ts';
import { idWithin } from './tokens.ts';

const create = defineRemoteCommand({
  usage: 'create <name>',
  help: 'make an API key',
  examples: ['prometheus', 'booking-site --role operator --expires-in 365d'],
  flags: {
    role: { value: 'role', help: 'read-only, operator or admin', default: 'read-only', schema: roleSchema },
    expiresIn: { value: 'duration', help: 'such as 12h or 30d; by default never', schema: durationSeconds.optional() },
  },
  async run({ client, flags: { role, expiresIn }, out }, name = '') {
    const made = await client.createKey({ body: { name, role, expiresIn } });
    const lines = facts({ id: made.id, key: made.key, role, expires: time(made.expiresAt) });
    out.result(made, [...lines, '', 'The key is not shown again.']);
  },
});

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list API keys',
  examples: [''],
  flags: listFlags,
  async run({ client, flags, out }) {
    out.list(await collect(client.listKeys, flags.limit), 'keys besides the admin key', {
      id: (key) => key.id,
      role: (key) => key.role,
      created: (key) => time(key.createdAt),
      expires: (key) => time(key.expiresAt),
      name: (key) => key.name,
    });
  },
});

const revoke = defineRemoteCommand({
  usage: 'revoke <id>',
  help: 'revoke an API key',
  examples: ['5f0c1d2e3a4b6978'],
  flags: {},
  async run({ client, out }, given = '') {
    const key = await client.revokeKey({ id: idWithin(given) });
    out.result(key, [`Revoked ${key.id}, named ${key.name}.`]);
  },
});

export const keyCommands = defineGroup('keys', 'make, list and revoke keys for the API', [create, list, revoke]);
