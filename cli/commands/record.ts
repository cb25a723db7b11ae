import { z } from 'zod';
import type { RecorderInfo } from '../../shared/api/recording.ts';
import { describeCodecs } from '../../shared/media/track.ts';
import { DEFAULT_TEMPLATE } from '../../shared/recording/file-name.ts';
import { recordingIdSchema } from '../../shared/recording/reports.ts';
import { FORMAT_NAMES, MAX_RECORDING } from '../../shared/recording/settings.ts';
import { defineGroup } from '../command.ts';
import { EXIT } from '../exit-codes.ts';
import { durationSeconds, toggle, wholeNumber } from '../flags.ts';
import { UsageError } from '../usage-error.ts';
import { downloadCommand, spanFlags } from './download.ts';
import { facts, megabytes, type Output, time } from './output.ts';
import { argument, collect, defineRemoteCommand, listFlags } from './remote.ts';
import { addressOf, pathFilter } from './streams.ts';

const labelsSchema = z
  .string()
  .regex(/^\w+=/, 'must be name=value')
  .transform((text) => Object.fromEntries(text.split(/,(?=\w+=)/).map((pair) => pair.split(/=(.*)/s, 2))));

const start = defineRemoteCommand({
  usage: 'start <path>',
  help: 'record a stream whenever it is live, until it is stopped',
  examples: [
    'live/cam',
    "live/drone --format ts --segments 30s --label mission=Survey --file-name '{mission}/{time}_{index}'",
  ],
  flags: {
    format: { value: 'name', help: FORMAT_NAMES.join(', '), default: 'mp4', schema: z.enum(FORMAT_NAMES) },
    tracks: { value: 'which', help: 'all, video or audio', default: 'all', schema: z.enum(['all', 'video', 'audio']) },
    rendition: {
      value: 'key',
      help: "one of the app's, in place of the stream as it comes",
      schema: z.string().optional(),
    },
    layer: {
      value: 'id',
      help: 'of a publisher that sends simulcast; by default the best',
      schema: z.string().optional(),
    },
    audio: {
      value: 'how',
      help: 'auto converts sound to what players of the format expect; copy leaves it',
      schema: z.enum(['auto', 'copy']).optional(),
    },
    segments: {
      value: 'duration',
      help: 'of each file; 0 for one file; by default 60s, and for HLS 6s',
      schema: durationSeconds.optional(),
    },
    wrap: {
      value: 'count',
      help: 'keep only the last so many files',
      schema: wholeNumber(1, MAX_RECORDING.segments).optional(),
    },
    fileName: { value: 'template', help: 'without an extension', default: DEFAULT_TEMPLATE, schema: z.string() },
    label: {
      value: 'name=value',
      help: 'for the template; may be repeated',
      list: true,
      schema: labelsSchema.optional(),
    },
    keepLocal: toggle("leave the files on the relay's disk after they are uploaded"),
  },
  async run({ client, flags, out }, path) {
    const { format, tracks, rendition, layer, audio, segments, wrap, fileName, label, keepLocal } = flags;
    const body = {
      format,
      tracks,
      rendition,
      layer,
      audio,
      segmentSeconds: segments,
      wrap,
      fileName,
      labels: label,
      keepLocal,
    };
    const recorder = await client.startRecording({ ...addressOf(path), body });
    show(out, recorder);
    if (recorder.state === 'error')
      throw new UsageError('It is not being recorded. The order stands until it is stopped.', EXIT.conflict);
  },
});

const stop = defineRemoteCommand({
  usage: 'stop <path>',
  help: 'stop recording a stream, even if a rule of its app would record it',
  examples: ['live/cam', 'live/cam --follow-rules'],
  flags: { followRules: toggle("leave it to the app's rules instead") },
  async run({ client, flags, out }, path) {
    show(out, await client.stopRecording({ ...addressOf(path), follow: flags.followRules ? 'rules' : undefined }));
  },
});

const status = defineRemoteCommand({
  usage: 'status <path>',
  help: 'say whether a stream is being recorded, and why not',
  examples: ['live/cam'],
  flags: {},
  run: async ({ client, out }, path) => show(out, await client.getRecorder(addressOf(path))),
});

const list = defineRemoteCommand({
  usage: 'list',
  help: 'list recordings, newest first',
  examples: ['', '--path live/cam --from 2h'],
  flags: { ...pathFilter, ...spanFlags, ...listFlags },
  async run({ client, flags: { path, from, to, limit }, out }) {
    out.list(await collect((page) => client.listRecordings({ ...page, path, from, to }), limit), 'recordings', {
      id: (recording) => recording.id,
      path: (recording) => recording.path,
      started: (recording) => time(recording.startedAt),
      length: ({ durationSeconds: seconds }) =>
        `${Math.floor(seconds / 3600)}${new Date(1000 * seconds).toISOString().slice(13, 19)}`,
      size: (recording) => megabytes(recording.bytes),
      format: (recording) => recording.format,
      tracks: (recording) => describeCodecs(recording.tracks).replace(' and ', '+'),
      state: (recording) => recording.state,
      uploaded: (recording) => (recording.uploaded ? 'yes' : 'no'),
    });
  },
});

const remove = defineRemoteCommand({
  usage: 'delete <id>',
  help: 'delete a recording for good',
  examples: ['0123456789abcdef'],
  flags: {},
  async run({ client, out }, given) {
    const id = argument('id', recordingIdSchema, given);
    await client.deleteRecording({ id });
    out.result({ id }, [`Deleted ${id}.`]);
  },
});

export const recordCommands = defineGroup('record', 'record streams, and list and download recordings', [
  start,
  stop,
  status,
  list,
  downloadCommand,
  remove,
]);

function show(out: Output, recorder: RecorderInfo): void {
  const { path, state, setBy, settings, recording, file, detail, cure } = recorder;
  out.result(
    recorder,
    facts({ path, state, 'set by': setBy, format: settings?.format, recording, file, detail, cure }),
  );
}
