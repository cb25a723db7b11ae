import { describeIssues } from '../../shared/describe-issues.ts';
import { keyOfFeed } from '../../shared/feeds.ts';
import { matchesStream } from '../../shared/filters.ts';
import { CONTESTED_SILENCE_MS, type Method, methods, type Params, type Result } from '../../shared/link.ts';
import { takePage } from '../../shared/paging.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { RelayReport, StreamReport } from '../../shared/reports.ts';
import { matchesPattern, splitPath } from '../../shared/stream-path.ts';
import type { Cascade } from '../cascade/cascade.ts';
import type { Channels } from '../channels/channels.ts';
import type { Feeds } from '../feeds/feeds.ts';
import { nowMs } from '../net/clock.ts';
import type { Recorders } from '../recording/recorders.ts';
import type { EdgeGate } from '../servers/gate.ts';
import type { HttpServer } from '../servers/http/server.ts';
import type { SessionTable } from '../servers/sessions.ts';
import type { WebRtcServer } from '../servers/webrtc/server.ts';
import type { Snapshots } from '../snapshots/snapshots.ts';
import { reportLayer } from '../stream/layers/simulcast.ts';
import { reportPlaylists } from '../stream/playlists/report.ts';
import type { Stream } from '../stream/stream.ts';
import type { StreamTable } from '../stream/stream-table.ts';
import { cascadeCommands } from './cascade-commands.ts';
import { channelCommands } from './channel-commands.ts';
import { messageCommands } from './message-commands.ts';
import type { NewsDesk } from './news-desk.ts';
import { recordingCommands } from './recording-commands.ts';
import { sessionCommands } from './session-commands.ts';
import { webrtcCommands } from './webrtc-commands.ts';

export interface CommandTargets {
  readonly relayId: string;
  readonly streams: StreamTable;
  readonly sessions: SessionTable;
  readonly gate: EdgeGate;
  readonly feeds: Feeds;
  readonly channels: Channels;
  readonly cascade: Cascade;
  readonly webrtc: WebRtcServer;
  readonly http: HttpServer;
  readonly news: NewsDesk;
  readonly recorders: Recorders;
  readonly snapshots: Snapshots;
  report(): RelayReport;
  startEvents(): void;
  welcome(params: Params<'relay.welcome'>): void;
  /** Returns by when it will have stopped. */
  drain(seconds: number | undefined): string;
}

export type Commands<Names = Method> = { [M in Method & Names]: (params: Params<M>) => Result<M> | Promise<Result<M>> };

/** Returns the function that carries out one of the edge's requests, or throws a `Refusal`. */
export function createExecutor(targets: CommandTargets): (method: string, params: unknown) => unknown {
  const commands = createCommands(targets);
  const execute = <M extends Method>(method: M, params: unknown): unknown => {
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

function createCommands(targets: CommandTargets): Commands {
  const { relayId, streams, feeds, http, report, startEvents, welcome, drain } = targets;
  return {
    ...sessionCommands(targets),
    ...recordingCommands(targets),
    ...cascadeCommands(targets),
    ...channelCommands(targets),
    ...messageCommands(targets),
    ...webrtcCommands(targets),
    'http.play': (params) => http.play(params),
    'http.manifest': async (params) => ({ manifest: await http.audience.manifest(params) }),
    'stream.configure'(params) {
      for (const settings of params.streams) {
        const stream = streams.find(settings.path);
        stream?.configure(settings);
        stream?.review();
      }
      return {};
    },
    'stream.contest'({ path }) {
      const stream = streams.find(path);
      const heardAtMs = stream?.publisher?.heardAtMs;
      if (heardAtMs !== undefined && nowMs() - heardAtMs > CONTESTED_SILENCE_MS) {
        stream?.publisher?.close({
          code: 'replaced',
          detail: 'It had gone silent, and a new publisher asked for the name.',
        });
      }
      return { publishing: stream?.publisher !== undefined, viewers: usersOf(stream) };
    },
    'stream.yield'({ path, keepsViewers }) {
      const detail = 'Another relay took a publisher for this name while this one was cut off from the edge.';
      streams.find(path)?.[keepsViewers ? 'dismissPublishers' : 'close']({ code: 'replaced', detail });
      return {};
    },
    'stream.get'({ path }) {
      const stream = streams.find(path);
      return { stream: (stream && reportStream(stream, relayId)) ?? null, viewers: usersOf(stream) };
    },
    'stream.snapshot': (params) => targets.snapshots.take(streams.find(params.path), params),
    'stream.list'(request) {
      const reports = [...streams.values()].flatMap((stream) => reportStream(stream, relayId) ?? []);
      const matching = reports.filter((stream) => matchesStream(request, stream));
      return takePage(matching, ({ path }) => path, request);
    },
    'feed.configure'(params) {
      feeds.configure(params);
      return {};
    },
    'feed.list'({ path = '*', direction, ...request }) {
      const reports = feeds.report(direction).map((report) => ({ ...report, relay: relayId }));
      return takePage(
        reports.filter((report) => matchesPattern(path, report.path)),
        keyOfFeed,
        request,
      );
    },
    'events.start'() {
      startEvents();
      return {};
    },
    'relay.welcome'(params) {
      welcome(params);
      return {};
    },
    'relay.drain': ({ seconds }) => ({ until: drain(seconds) }),
    'relay.report': report,
  };
}

/** A hop counts as one, since it keeps the name in use here as a viewer does. */
function usersOf(stream: Stream | undefined): number {
  return stream ? stream.readerCount + stream.hopCount : 0;
}

/** Nothing for a copy, or for a stream whose viewers are waiting for a publisher. */
function reportStream(stream: Stream, relay: string): StreamReport | undefined {
  const { path, publisher: source, standbys, viewersInTree } = stream;
  if (!source) return undefined;
  return {
    path,
    ...splitPath(path),
    state: source.heardAtMs === undefined ? 'connecting' : 'live',
    relay,
    publisher: source.id,
    standbys: standbys.map(({ id }) => id),
    viewers: viewersInTree,
    startedAt: new Date(source.createdAtMs).toISOString(),
    tracks: stream.reportTracks(),
    playlists: reportPlaylists(stream),
    layers: stream.simulcast?.layers.map(reportLayer),
    conversions: stream.conversions.report(),
  };
}
