import type { recordingOperations } from '../../../shared/api/recording.ts';
import { joinPath } from '../../../shared/stream-path.ts';
import { serveFile } from '../../http/ranges.ts';
import { serveDownload } from '../../playback/download.ts';
import { storedFileOf } from '../../playback/stored-file.ts';
import { describeRecording, listRecordings, listSegments, requireRecording } from '../../recording/catalog.ts';
import { describeRecorder, startRecording, stopRecording } from '../../recording/control.ts';
import { listOrders } from '../../recording/orders.ts';
import { deleteRecording } from '../../recording/retention.ts';
import type { Handlers } from './call.ts';

export const recordingHandlers: Handlers<typeof recordingOperations> = {
  startRecording: async ({ env, config, actor, params, body }) =>
    (await startRecording(env, config, actor, joinPath(params), body)).after,
  getRecorder({ env, config, params }) {
    config.requireApp(params);
    return describeRecorder(env, config, joinPath(params));
  },
  async stopRecording({ env, config, actor, params }) {
    const { before, after } = await stopRecording(env, config, actor, joinPath(params), params.follow === 'rules');
    return { ...after, recording: after.recording ?? before.recording };
  },
  listRecordingOrders: ({ env, params }) => listOrders(env, params),

  listRecordings: ({ env, params }) => listRecordings(env, params),
  getRecording: ({ env, params }) => describeRecording(env, params.id),
  deleteRecording: async ({ env, actor, params }) => void (await deleteRecording(env, actor, params.id)),
  async downloadRecording({ c, env, params: { id, ...span } }) {
    const { path, stream } = await requireRecording(env, id);
    return serveDownload(c, { path, recording: id, ...span }, stream);
  },
  downloadStream: ({ c, params: { from, to, ...address } }) =>
    serveDownload(c, { path: joinPath(address), from, to }, address.stream),
  listSegments: ({ env, params }) => listSegments(env, params.id, params),
  downloadSegment: async ({ c, env, params }) =>
    serveFile(c, await storedFileOf(env, await requireRecording(env, params.id), params.number)),
};
