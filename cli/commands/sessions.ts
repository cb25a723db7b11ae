import { z } from 'zod';
import { addressSchema } from '../../shared/addresses.ts';
import { ApiError } from '../../shared/api/client.ts';
import type { ServerEvent } from '../../shared/events.ts';
import { actionSchema, type Grant } from '../../shared/grant.ts';
import type { SessionReport, SessionStatistics } from '../../shared/reports.ts';
import { streamPathSchema } from '../../shared/stream-path.ts';
import { defineGroup } from '../command.ts';
import { type Flags, toggle } from '../flags.ts';
import { facts, time } from './output.ts';
import { argument, collect, defineRemoteCommand, listFlags } from './remote.ts';
import { pathFilter } from './streams.ts';

const filters = {
  ...pathFilter,
  action: { value: 'action', help: 'publish or play', schema: actionSchema.optional() },
  address: { value: 'ip', help: "the client's", schema: addressSchema.optional() },
} as const satisfies Flags;

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list publishers and viewers',
  examples: ['', '--path live/cam --action play'],
  flags: {
    ...filters,
    tokenId: { value: 'id', help: 'those of one token', schema: z.string().optional() },
    ...listFlags,
  },
  async run({ client, flags: { path, action, address, tokenId, limit }, out }) {
    const sessions = await collect((page) => client.listSessions({ ...page, path, action, address, tokenId }), limit);
    out.list(sessions, 'sessions', {
      id: (session) => session.id,
      action: (session) => session.action,
      protocol: (session) => session.protocol,
      path: (session) => session.path,
      state: (session) => session.state,
      address: (session) => session.grant?.address,
      access: (session) => describeGrant(session.grant),
      packets: ({ statistics }) => statistics.packetsReceived + statistics.packetsSent,
      lost: (session) => session.statistics.packetsLost,
      since: (session) => time(session.createdAt),
    });
  },
});

const ended = defineRemoteCommand({
  usage: 'ended',
  help: 'list the sessions that were refused or have ended, newest first',
  examples: ['--failures', '--path live/cam --reason ice-timeout'],
  flags: {
    ...filters,
    failures: toggle('only those where something went wrong'),
    reason: { value: 'reason', help: 'such as token-expired', schema: z.string().optional() },
    ...listFlags,
  },
  async run({ client, flags: { path, action, address, failures, reason, limit }, out }) {
    const query = { path, action, address, reason, outcome: failures ? ('failure' as const) : undefined };
    out.list(await collect((page) => client.listEndings({ ...page, ...query }), limit), 'such sessions', {
      at: (ending) => time(ending.at),
      id: (ending) => ending.session,
      action: (ending) => ending.action,
      path: (ending) => ending.path,
      address: (ending) => ending.address,
      reason: (ending) => ending.reason,
      cure: (ending) => ending.cure,
    });
  },
});

const show = defineRemoteCommand({
  usage: 'show <id>',
  help: 'describe a session, or say why it was refused or ended',
  examples: ['9a1b2c3d4e5f6071'],
  flags: {},
  async run({ client, out }, id = '') {
    try {
      const session = await client.getSession({ id });
      out.result(session, describeLive(session));
    } catch (error) {
      const isGone = error instanceof ApiError && error.status === 404;
      const [ending] = isGone ? (await client.listEndings({ session: id, limit: 1 })).items : [];
      if (!ending) throw error;
      out.result(ending, describeEnded(ending));
    }
  },
});

const kick = defineRemoteCommand({
  usage: 'kick <id>',
  help: 'end a session; to keep its client out, revoke its token',
  examples: ['9a1b2c3d4e5f6071'],
  flags: {},
  async run({ client, out }, id = '') {
    out.result(await client.kickSession({ id }), [`Ended ${id}.`]);
  },
});

const redirect = defineRemoteCommand({
  usage: 'redirect <id> <to>',
  help: 'move a viewer or a publisher to another stream, without reconnecting it',
  examples: ['9a1b2c3d4e5f6071 live/main'],
  flags: {},
  async run({ client, out }, id = '', to) {
    const body = { path: argument('to', streamPathSchema, to) };
    out.result(await client.redirectSession({ id, body }), [`Moved ${id} to ${to}.`]);
  },
});

export const sessionCommands = defineGroup('sessions', 'list, kick and redirect sessions, and see why they ended', [
  list,
  ended,
  show,
  kick,
  redirect,
]);

function describeLive(session: SessionReport): string[] {
  const { id, action, protocol, path, rendition, state, relay, grant, remoteAddress, createdAt, statistics } = session;
  const access = { address: grant?.address, access: describeGrant(grant), until: time(grant?.endsAt) };
  const about = {
    id,
    action,
    protocol,
    path,
    rendition,
    layer: session.layer === null ? 'none, for the sake of sound' : session.layer,
    'link kbit/s': session.linkBitrate && Math.round(session.linkBitrate / 1000),
    state,
    relay,
    ...access,
    media: remoteAddress,
    via: session.via,
    since: time(createdAt),
  };
  return facts({ ...about, ...rounded(statistics) });
}

function describeEnded(ending: ServerEvent): string[] {
  const { session: id, type, at, action, path, address, grant, reason, detail, cure, statistics } = ending;
  const when = { [type === 'refuse' ? 'refused' : 'ended']: time(at) };
  const about = { id, action, path, address, access: describeGrant(grant), ...when, reason, detail, cure };
  return facts({ ...about, ...(statistics && rounded(statistics)) });
}

function describeGrant(grant: Grant | undefined): string | undefined {
  return grant && `${grant.method} ${grant.subject ?? ''}`.trim();
}

function rounded(statistics: SessionStatistics): Record<string, number | null> {
  return Object.fromEntries(
    Object.entries(statistics).map(([name, value]) => [name, value && Math.round(10 * value) / 10]),
  );
}
