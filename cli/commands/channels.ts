import { z } from 'zod';
import type { ChannelInfo } from '../../shared/api/channels.ts';
import type { Client } from '../../shared/api/client.ts';
import { relayIdSchema } from '../../shared/reports.ts';
import { splitPath, streamPathSchema } from '../../shared/stream-path.ts';
import { defineGroup } from '../command.ts';
import { EXIT } from '../exit-codes.ts';
import { toggle } from '../flags.ts';
import { UsageError } from '../usage-error.ts';
import { convertCommand, importCommand } from './channel-import.ts';
import { counted, facts, table, time } from './output.ts';
import { argument, collect, defineRemoteCommand, listFlags } from './remote.ts';
import { pathFilter } from './streams.ts';

const TRACK = /^([^=]+)=([^:]+):(video|audio|data)(?::([^:]*))?(?::(\d+))?$/;

const trackArgument = z
  .string()
  .regex(
    TRACK,
    'must be NAME=STREAM:KIND[:VARIANT[:INDEX]], such as "high=live/cam:video"; a kind is video, audio or data',
  )
  .transform((text) => {
    const [, name = '', stream = '', kind, variant, index] = TRACK.exec(text) ?? [];
    const place = { variant: variant || undefined, index: index ? Number(index) : undefined };
    return { name, stream, kind: kind as 'video' | 'audio' | 'data', ...place };
  });

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list the channels, and why any track is not live',
  isDefault: true,
  examples: ['', "--path 'live/*' --json"],
  flags: { ...pathFilter, ...listFlags },
  async run({ client, flags: { path, limit }, out }) {
    const page = await collect((request) => client.listChannels({ ...request, path }), limit);
    const liveIn = ({ tracks }: ChannelInfo): number => tracks.filter(({ state }) => state === 'live').length;
    out.list(
      page,
      'channels',
      {
        path: (channel) => channel.path,
        state: (channel) => channel.state,
        since: (channel) => time(channel.since),
        'live tracks': (channel) => `${liveIn(channel)} of ${channel.settings.tracks.length}`,
        playlists: playlistsOf,
        relay: (channel) => channel.relay,
      },
      troublesOf,
    );
  },
});

const show = defineRemoteCommand({
  usage: 'show <path>',
  help: 'describe a channel and each of its tracks',
  examples: ['live/show'],
  flags: {},
  async run({ client, out }, given) {
    const path = argument('path', streamPathSchema, given);
    const channel = await findChannel(client, path);
    if (!channel)
      throw new UsageError(`There is no channel ${path}. "millrace channel list" has those that exist.`, EXIT.notFound);
    const { state, since, relay, settings, tracks } = channel;
    const rows = table(tracks, {
      track: (track) => track.name,
      kind: (track) => track.kind,
      from: (track) => track.stream,
      state: (track) => track.state,
      since: (track) => time(track.since),
      codec: (track) => track.codec,
    });
    const about = {
      path,
      state,
      since: time(since),
      relay,
      playlists: playlistsOf(channel),
      file: settings.importedFrom,
    };
    const parts = [facts(about), tracks.length > 0 ? rows : [], troublesOf(channel)].filter(({ length }) => length > 0);
    out.result(
      channel,
      parts.flatMap((lines, at) => (at > 0 ? ['', ...lines] : lines)),
    );
  },
});

const add = defineRemoteCommand({
  usage: 'add <path> <tracks...>',
  help: 'make a channel; each track is NAME=STREAM:KIND[:VARIANT[:INDEX]]',
  examples: [
    'live/show high=live/a:video low=live/b:video sound=live/a:audio',
    'live/show picture=studio/cam:video:720p french=studio/cam:audio::1 --replace',
  ],
  flags: {
    relay: { value: 'id', help: 'the one that is to run it', schema: relayIdSchema.optional() },
    replace: toggle('if it exists, replace its tracks, and keep its playlists and its viewers'),
  },
  async run({ client, flags: { relay, replace }, out }, given, ...written) {
    const path = argument('path', streamPathSchema, given);
    const tracks = written.map((track) => argument('tracks', trackArgument, track));
    const current = await findChannel(client, path);
    if (current && !replace) throw new UsageError(`The channel ${path} exists. --replace changes it.`, EXIT.conflict);
    // It is no longer what its file says.
    const body = { ...current?.settings, importedFrom: undefined, tracks, ...(relay && { relay }) };
    const { value } = await client.putChannel({ ...paramsOf(path), body, ifMatch: current?.etag });
    const verdict = `${current ? 'Changed' : 'Added'} ${path}, with ${counted(tracks.length, 'track')}.`;
    out.result(value, [`${verdict} "millrace channel show ${path}" says which are live.`]);
  },
});

const remove = defineRemoteCommand({
  usage: 'remove <path>',
  help: 'remove a channel; its sources go on',
  examples: ['live/show'],
  flags: {},
  async run({ client, out }, given) {
    const path = argument('path', streamPathSchema, given);
    await client.deleteChannel({ ...paramsOf(path), ifMatch: '*' });
    out.result({ path }, [`Removed ${path}.`]);
  },
});

export const channelCommands = defineGroup('channel', 'make streams from the tracks of other streams', [
  list,
  show,
  add,
  remove,
  importCommand,
  convertCommand,
]);

function paramsOf(path: string): { vhost: string; app: string; name: string } {
  const { stream: name, ...address } = splitPath(path);
  return { ...address, name };
}

async function findChannel(client: Client, path: string): Promise<ChannelInfo | undefined> {
  return (await client.listChannels({ path })).items[0];
}

function playlistsOf({ settings }: ChannelInfo): string | undefined {
  return Object.keys(settings.playlists ?? {}).join(', ') || undefined;
}

/** Tracks of one source mostly share their trouble, which is said once. */
function troublesOf(channel: ChannelInfo): string[] {
  const troubled = [channel, ...channel.tracks].filter(({ detail }) => detail);
  return [...new Set(troubled.map(({ detail, cure }) => `${channel.path}: ${detail} ${cure ?? ''}`.trimEnd()))];
}
