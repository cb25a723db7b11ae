import { describeIssues } from '../../shared/describe-issues.ts';
import { type Method, methods, type Params, type Result } from '../../shared/link.ts';
import { takePage } from '../../shared/paging.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { RelayReport, StreamReport } from '../../shared/reports.ts';
import { nowMs } from '../net/clock.ts';
import type { WebRtcServer } from '../servers/webrtc/server.ts';
import type { Stream } from '../stream/stream.ts';
import type { StreamTable } from '../stream/stream-table.ts';

/** An encoder that lost its network, or was killed, is back sooner than its old session's consent expires. */
const CONTESTED_SILENCE_MS = 5_000;

export interface CommandTargets {
  readonly relayId: string;
  readonly streams: StreamTable;
  readonly webrtc: WebRtcServer;
  report(): RelayReport;
}

type Commands = { [M in Method]: (params: Params<M>) => Result<M> };

/** Returns the function that carries out one of the edge's requests, or throws a `Refusal`. */
export function createExecutor(targets: CommandTargets): (method: string, params: unknown) => unknown {
  const commands = createCommands(targets);
  const execute = <M extends Method>(method: M, params: unknown): Result<M> => {
    const parsed = methods[method].params.safeParse(params);
    if (!parsed.success)
      throw new Refusal('bad-request', `Bad parameters for ${method}: ${describeIssues(parsed.error)}`);
    return commands[method](parsed.data as Params<M>);
  };
  return (method, params) => {
    if (Object.hasOwn(methods, method)) return execute(method as Method, params);
    throw new Refusal('unknown-method', `This relay does not know "${method}". Upgrade it.`);
  };
}

function createCommands({ relayId, streams, webrtc, report }: CommandTargets): Commands {
  return {
    'webrtc.publish': (params) => webrtc.publish(params),
    'webrtc.play': (params) => webrtc.play(params),
    'webrtc.patch'(params) {
      const session = webrtc.sessions.get(params.sessionId);
      if (!session) throw new Refusal('not-found', 'The session has ended. POST a new offer.');
      return session.patch(params);
    },
    'session.close'({ sessionId }) {
      webrtc.sessions.get(sessionId)?.close({ code: 'deleted', detail: 'The client ended the session.' });
      return {};
    },
    'session.list'({ path, ...request }) {
      const sessions = [...webrtc.sessions.values()].filter((session) => path === undefined || session.path === path);
      const { items, next } = takePage(sessions, ({ id }) => id, request);
      return { items: items.map((session) => session.report()), next };
    },
    'stream.contest'({ path }) {
      const stream = streams.find(path);
      const heardAtMs = stream?.source?.heardAtMs;
      if (heardAtMs !== undefined && nowMs() - heardAtMs > CONTESTED_SILENCE_MS) {
        stream?.source?.close({
          code: 'replaced',
          detail: 'It had gone silent, and a new publisher asked for the name.',
        });
      }
      return { publishing: stream?.source !== undefined, viewers: stream?.readerCount ?? 0 };
    },
    'stream.yield'({ path }) {
      const detail = 'Another relay took a publisher for this name while this one was cut off from the edge.';
      streams.find(path)?.close({ code: 'replaced', detail });
      return {};
    },
    'stream.get'({ path }) {
      const stream = streams.find(path);
      return { stream: (stream && reportStream(stream, relayId)) ?? null, viewers: stream?.readerCount ?? 0 };
    },
    'stream.list'(request) {
      const reports = [...streams.values()].flatMap((stream) => reportStream(stream, relayId) ?? []);
      return takePage(reports, ({ path }) => path, request);
    },
    'relay.report': report,
  };
}

/** Nothing for a stream whose viewers are waiting for a publisher. */
function reportStream({ path, source, tracks, readerCount }: Stream, relay: string): StreamReport | undefined {
  if (!source) return undefined;
  const [app = '', stream = ''] = path.split('/');
  return {
    path,
    app,
    stream,
    state: source.heardAtMs === undefined ? 'connecting' : 'live',
    relay,
    publisher: source.id,
    viewers: readerCount,
    startedAt: new Date(source.createdAtMs).toISOString(),
    tracks: tracks.map((track) => track.report(nowMs())),
  };
}
