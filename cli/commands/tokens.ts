import { z } from 'zod';
import { actionSchema } from '../../shared/grant.ts';
import { pathPatternSchema } from '../../shared/stream-path.ts';
import { defineGroup } from '../command.ts';
import { durationSeconds, toggle, wholeNumber } from '../flags.ts';
import { facts, time } from './output.ts';
import { argument, collect, defineRemoteCommand, listFlags } from './remote.ts';

const create = defineRemoteCommand({
  usage: 'create <action> <path>',
  help: 'make a token to publish or to play',
  examples: [
    'publish live/cam --expires-in 30d --name "front door"',
    "play 'live/*' --max-uses 2",
    'play live/cam --can-send',
  ],
  flags: {
    expiresIn: { value: 'duration', help: 'such as 90s, 15m, 12h or 30d', default: '1h', schema: durationSeconds },
    maxUses: { value: 'count', help: 'the most sessions at once', schema: wholeNumber(1, 100_000).optional() },
    name: { value: 'text', help: 'to recognise it by', schema: z.string().optional() },
    canSend: toggle('let its viewers send to the publisher on data channels'),
  },
  async run({ client, flags: { expiresIn, maxUses, name, canSend }, out }, action, path) {
    const scope = { action: argument('action', actionSchema, action), path: argument('path', pathPatternSchema, path) };
    // An edge of an earlier release refuses the field, even when it is false.
    const made = await client.createToken({
      body: { ...scope, expiresIn, maxUses, name, canSend: canSend || undefined },
    });
    const lines = facts({ id: made.id, token: made.token, expires: time(made.expiresAt), ...made.urls });
    out.result(made, [...lines, '', 'The token is not shown again.']);
  },
});

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list tokens, newest first',
  examples: ['', '--state active --action publish'],
  flags: {
    state: {
      value: 'state',
      help: 'active, expired or revoked',
      schema: z.enum(['active', 'expired', 'revoked']).optional(),
    },
    action: { value: 'action', help: 'publish or play', schema: actionSchema.optional() },
    path: { value: 'path', help: 'as the token has it', schema: pathPatternSchema.optional() },
    ...listFlags,
  },
  async run({ client, flags: { state, action, path, limit }, out }) {
    out.list(await collect((page) => client.listTokens({ ...page, state, action, path }), limit), 'tokens', {
      id: (token) => token.id,
      action: (token) => (token.canSend ? `${token.action}+send` : token.action),
      path: (token) => token.path,
      state: (token) => token.state,
      expires: (token) => time(token.expiresAt),
      'max uses': (token) => token.maxUses,
      name: (token) => token.name,
    });
  },
});

const revoke = defineRemoteCommand({
  usage: 'revoke <id>',
  help: 'revoke a token, and end its sessions',
  examples: ['5f0c1d2e3a4b6978'],
  flags: {},
  async run({ client, out }, given = '') {
    const token = await client.revokeToken({ id: idWithin(given) });
    out.result(token, [`Revoked ${token.id}, to ${token.action} ${token.path}.`]);
  },
});

export const tokenCommands = defineGroup('tokens', 'make, list and revoke tokens for clients', [create, list, revoke]);

/** Someone who has found a leaked token or key has the whole of it, and the secret part must not go into a URL. */
export function idWithin(text: string): string {
  return /^mrk?_([\da-f]{16})/.exec(text)?.[1] ?? text;
}
