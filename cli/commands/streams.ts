import { z } from 'zod';
import { labelSchema } from '../../shared/messages.ts';
import type { StreamReport } from '../../shared/reports.ts';
import { pathPatternSchema, type StreamAddress, splitPath, streamPathSchema } from '../../shared/stream-path.ts';
import { defineGroup } from '../command.ts';
import { type Flags, toggle } from '../flags.ts';
import { counted, facts, table, time } from './output.ts';
import { argument, collect, defineRemoteCommand, listFlags } from './remote.ts';

export const pathFilter = {
  path: { value: 'pattern', help: "one stream, or such as 'live/*'", schema: pathPatternSchema.optional() },
} as const satisfies Flags;

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list the streams that have a publisher',
  examples: ['', "--path 'live/cam-*' --json"],
  flags: { ...pathFilter, ...listFlags },
  async run({ client, flags: { path, limit }, out }) {
    out.list(await collect((page) => client.listStreams({ ...page, path }), limit), 'streams', {
      path: (stream) => stream.path,
      state: (stream) => stream.state,
      viewers: (stream) => stream.viewers,
      tracks: (stream) => stream.tracks.map(({ codec }) => codec).join('+'),
      'kbit/s': (stream) => kbpsOf(stream.tracks),
      transcodes: ({ conversions = [] }) => conversions.length,
      relay: (stream) => stream.relay,
      started: (stream) => time(stream.startedAt),
    });
  },
});

const show = defineRemoteCommand({
  usage: 'show <path>',
  help: 'describe one stream, its tracks, and what is transcoded and why',
  examples: ['live/cam', 'my-vhost/live/cam'],
  flags: {},
  async run({ client, out }, given) {
    const stream = await client.getStream(addressOf(given));
    const { path, state, relay, publisher, standbys, viewers, startedAt } = stream;
    const about = {
      path,
      state,
      relay,
      copies: stream.copies?.map(({ relay, from }) => `${relay} from ${from ?? 'nobody'}`).join(', ') || undefined,
      publisher,
      standbys: standbys.join(', ') || null,
      viewers,
      started: time(startedAt),
    };
    const tracks = table(stream.tracks, {
      kind: ({ kind, name }) => (name ? `${kind} ${name}` : kind),
      codec: (track) => track.codec,
      profile: (track) => track.profile,
      size: ({ width, height }) => width && `${width}x${height}`,
      'kbit/s': (track) => kbpsOf([track]),
    });
    out.result(stream, [
      ...facts(about),
      '',
      ...tracks,
      ...describeLayers(stream),
      ...describePlaylists(stream),
      ...describeConversions(stream),
    ]);
  },
});

const kick = defineRemoteCommand({
  usage: 'kick <path>',
  help: 'end every session of a stream; to keep clients out, revoke their token',
  examples: ['live/cam'],
  flags: {},
  async run({ client, out }, path) {
    const result = await client.kickStream(addressOf(path));
    out.result(result, [`Ended ${counted(result.count, 'session')}.`]);
  },
});

const redirect = defineRemoteCommand({
  usage: 'redirect <path> <to>',
  help: "move a stream's viewers to another stream, without reconnecting them",
  examples: ['live/pre-show live/main'],
  flags: {},
  async run({ client, out }, path, to) {
    const result = await client.redirectViewers({
      ...addressOf(path),
      body: { path: argument('to', streamPathSchema, to) },
    });
    out.result(result, [`Moved ${counted(result.count, 'viewer')} to ${to}.`]);
  },
});

const send = defineRemoteCommand({
  usage: 'send <path> <label> <message>',
  help: "send a message to a stream's viewers, on the data channel with this label",
  examples: ["live/cam chat 'We start in five minutes.'", 'live/cam cues AAEC --base64'],
  flags: { base64: toggle('the message is base64, and is sent as binary') },
  async run({ client, flags: { base64 }, out }, path, label, message = '') {
    const content = base64 ? { base64: argument('message', z.base64(), message) } : { text: message };
    const body = { label: argument('label', labelSchema, label), ...content };
    const result = await client.sendMessage({ ...addressOf(path), body });
    const missed = result.missed.map(({ relay, detail }) => `Not at the relay ${relay}: ${detail}`);
    out.result(result, [`Sent to ${counted(result.count, 'viewer')}.`, ...missed]);
  },
});

export const streamCommands = defineGroup('streams', 'list, kick, redirect and send to streams', [
  list,
  show,
  kick,
  redirect,
  send,
]);

export function addressOf(path: string | undefined): StreamAddress {
  return splitPath(argument('path', streamPathSchema, path));
}

function describeLayers({ layers }: StreamReport): string[] {
  if (!layers) return [];
  const rows = table(layers, {
    layer: ({ id }) => id,
    state: ({ active }) => (active ? 'sent' : 'paused'),
    size: ({ width, height }) => width && `${width}x${height}`,
    'kbit/s': ({ bitrate = 0 }) => Math.round(bitrate / 1000),
  });
  return ['', ...rows];
}

function describePlaylists({ playlists }: StreamReport): string[] {
  if (!playlists) return [];
  const all = playlists.flatMap(({ name: playlist, entries }) =>
    (entries.length > 0 ? entries : [{ name: 'no track matches' }]).map((entry) => ({ playlist, ...entry })),
  );
  const rows = table(all, {
    playlist: ({ playlist }) => playlist,
    entry: ({ name }) => name,
    video: ({ video }) => video,
    audio: ({ audio }) => audio,
  });
  return ['', ...rows];
}

function describeConversions({ conversions = [] }: StreamReport): string[] {
  return conversions.flatMap(({ from, to, rendition, state, readers, restarts, detail, cure }) => [
    '',
    ...facts({
      transcoding: `${from} to ${to}, for ${counted(readers, 'reader')}`,
      rendition,
      state: restarts > 0 ? `${state}, after ${counted(restarts, 'restart')}` : state,
      why: detail,
      cure,
    }),
  ]);
}

function kbpsOf(tracks: StreamReport['tracks']): number {
  return Math.round(tracks.reduce((sum, { bitrate }) => sum + bitrate, 0) / 1000);
}
