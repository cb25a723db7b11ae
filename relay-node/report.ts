// What a relay says of itself.
import type { RelayLoad, RelayReport, RelayUsage } from '../shared/reports.ts';
import type { Cascade } from './cascade/cascade.ts';
import type { Channels } from './channels/channels.ts';
import type { Drain } from './drain.ts';
import type { Feeds } from './feeds/feeds.ts';
import type { SendKernel } from './kernel/send-kernel.ts';
import type { LoadReporter } from './link/load-reporter.ts';
import type { Listeners } from './listeners.ts';
import type { DropCounter } from './net/drop-counter.ts';
import type { Packagers } from './packaging/packagers.ts';
import type { Recorders } from './recording/recorders.ts';
import type { HttpServer } from './servers/http/server.ts';
import type { SessionTable } from './servers/sessions.ts';
import type { WebRtcServer } from './servers/webrtc/server.ts';
import { MAX_STREAMS, type StreamTable } from './stream/stream-table.ts';
import type { ChildTranscoder } from './transcode/child-transcoder.ts';
import { VERSION } from './version.ts';

export interface RelayParts {
  readonly identity: Pick<RelayLoad, 'machine' | 'worker' | 'region' | 'position'>;
  readonly kernel: SendKernel;
  readonly webrtc: WebRtcServer;
  readonly listeners: Listeners;
  readonly http: HttpServer;
  readonly packagers: Packagers;
  readonly streams: StreamTable;
  readonly sessions: SessionTable;
  readonly transcoder: ChildTranscoder;
  readonly feeds: Feeds;
  readonly channels: Channels;
  readonly cascade: Cascade;
  readonly recorders: Recorders;
  readonly loads: LoadReporter;
  readonly drain: Drain;
  readonly drops: DropCounter;
}

/** Cheap enough to be read many times a second. */
export function loadOf({ identity, drain, loads, channels, streams, sessions }: RelayParts): RelayLoad {
  return {
    ...identity,
    draining: drain.until,
    cpu: loads.cpu,
    channels: channels.size,
    streams: streams.size,
    maxStreams: MAX_STREAMS,
    sessions: sessions.all.size,
    maxSessions: sessions.maxSessions,
  };
}

export function reportOf(parts: RelayParts): RelayReport {
  const { kernel, webrtc } = parts;
  const { addresses, port } = webrtc.entrance.candidates();
  return {
    version: VERSION,
    sendPath: kernel.sendPath,
    segmentationOffload: kernel.segmentationOffload,
    addresses: [...addresses],
    webrtcPort: port,
    listeners: parts.listeners.report(),
    ...webrtc.entrance.report(),
    http: parts.http.report(),
    packaging: parts.packagers.totals(),
    usage: usageOf(parts.sessions),
    data: { ...webrtc.pump.totals },
    transcoding: parts.transcoder.report(),
    feeds: parts.feeds.totals(),
    cascade: parts.cascade.totals(),
    recording: parts.recorders.totals(),
    ...loadOf(parts),
    dropped: parts.drops.totals(),
  };
}

function usageOf(sessions: SessionTable): RelayUsage {
  const publishers = [...sessions.all.values()].filter(({ action }) => action === 'publish').length;
  const { user, system } = process.cpuUsage();
  return {
    publishers,
    viewers: sessions.all.size - publishers,
    ...sessions.totals(),
    cpuSeconds: (user + system) / 1e6,
    memoryBytes: process.memoryUsage.rss(),
  };
}
