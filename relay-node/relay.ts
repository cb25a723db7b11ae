import { type Logger, pino } from 'pino';
import { formatMetrics, relayFamilies } from '../shared/metrics.ts';
import type { RelayReport } from '../shared/reports.ts';
import { Cascade } from './cascade/cascade.ts';
import { Channels } from './channels/channels.ts';
import { Drain } from './drain.ts';
import { Feeds } from './feeds/feeds.ts';
import { withFiles } from './files/dialler.ts';
import { libraryOf } from './files/library.ts';
import { Projector } from './files/projector.ts';
import { defaultInterceptors } from './interceptors/defaults.ts';
import { loadKernel } from './kernel/load-kernel.ts';
import { askEdge, askToShow } from './link/ask-edge.ts';
import { createExecutor } from './link/commands.ts';
import { EdgeLink } from './link/edge-link.ts';
import { EventOutbox } from './link/event-outbox.ts';
import { LoadReporter } from './link/load-reporter.ts';
import { NewsDesk } from './link/news-desk.ts';
import { Listeners } from './listeners.ts';
import { isLoopback } from './net/addresses.ts';
import { DropCounter } from './net/drop-counter.ts';
import { EdgeAccess } from './net/edge-access.ts';
import type { TlsIdentity } from './net/tcp-port.ts';
import { requireRecentNode } from './node-version.ts';
import { checkOptions, type RelayOptions } from './options.ts';
import { OutsideAddress } from './outside-address.ts';
import { Packagers } from './packaging/packagers.ts';
import { generateIdentity, loadIdentity } from './protocols/dtls/identity.ts';
import { Recorders } from './recording/recorders.ts';
import { loadOf, type RelayParts, reportOf } from './report.ts';
import { byScheme } from './servers/diallers.ts';
import { EdgeGate } from './servers/gate.ts';
import { HttpServer } from './servers/http/server.ts';
import { rtmpDialler } from './servers/rtmp/dialler.ts';
import { rtspDialler } from './servers/rtsp/dialler.ts';
import { SessionTable } from './servers/sessions.ts';
import { srtDialler } from './servers/srt/dialler.ts';
import { WebRtcServer } from './servers/webrtc/server.ts';
import { withConduits } from './servers/webrtc/ways/conduit-kernel.ts';
import { Snapshots } from './snapshots/snapshots.ts';
import type { SessionEvent } from './stream/session-record.ts';
import { StreamTable } from './stream/stream-table.ts';
import { ChildTranscoder } from './transcode/child-transcoder.ts';

export interface Relay {
  /** Resolves the first time that the edge accepts this relay. */
  readonly linked: Promise<void>;
  /** Resolves once it has stopped, whoever asked for that. */
  readonly stopped: Promise<'stopped' | 'revoked'>;
  report(): RelayReport;
  /** For the TLS connections that come from now on. */
  renewTls(tls: TlsIdentity): void;
  /**
   * Takes no new session. Those that are left after half the time are ended; then it uploads its recordings, and closes.
   * It takes no longer than it needs.
   */
  drain(seconds?: number): Promise<void>;
  /** Ends every session, telling its peer, closes every recording, and releases the ports. */
  close(): Promise<void>;
}

/** Binds its ports and starts dialling the edge. Rejects if an option is wrong or a port cannot be had. */
export async function startRelay(options: RelayOptions): Promise<Relay> {
  requireRecentNode();
  const {
    id: relayId,
    edgeUrl,
    joinToken,
    credential,
    region,
    position,
    worker,
    drainSeconds,
    stunServer,
    webrtcPort,
    turn,
    sendPath,
    http: httpOptions,
    recordingDir,
    mediaDir,
    listeners: wantedListeners,
    mediaHost: host,
    maxTranscodes,
    ...settings
  } = checkOptions(options);
  const log: Logger = options.log ?? pino({ enabled: false });
  const { dtls, tls } = options;
  const kernel = withConduits(loadKernel(sendPath, log));

  const drops = new DropCounter();
  const outbox = new EventOutbox(drops);
  const emit = (event: SessionEvent): void => outbox.add(event);
  const edge = new EdgeAccess({ edgeUrl, relayId, joinToken, credential });
  const outside = new OutsideAddress(log);
  const sessions = new SessionTable(settings.maxSessions);
  const transcoder = new ChildTranscoder({ maxVideo: maxTranscodes, log });
  const packagers = new Packagers();
  const snapshots = new Snapshots({ fault: () => transcoder.fault() });
  const streams: StreamTable = new StreamTable({
    log,
    transcoder,
    onReview(stream) {
      recorders.review(stream);
      packagers.review(stream);
      feeds.review(stream);
    },
  });
  const gate = new EdgeGate({ relayId, streams, sessions, log, emit, askEdge: (knock) => askEdge(edge, knock) });
  const cascade = new Cascade({
    relayId,
    streams,
    kernel,
    drops,
    log,
    tell: (notice) => link.tell({ type: 'copy', ...notice }),
  });
  const webrtc = await WebRtcServer.open({
    ...settings,
    relayId,
    port: webrtcPort,
    outsideAddress: () => outside.address,
    identity: dtls ? loadIdentity(dtls.certificate, dtls.key) : generateIdentity(),
    registry: options.interceptors ?? defaultInterceptors(),
    kernel,
    streams,
    sessions,
    drops,
    log,
    emit,
    onHopDatagram: (datagram, from) => cascade.receive(datagram, from),
  });
  const listeners = await Listeners.open(wantedListeners, { host, tls, kernel, gate, drops, log }).catch(
    (error: unknown) => {
      webrtc.close();
      throw error;
    },
  );
  const http: HttpServer = new HttpServer({
    ...{ relayId, streams, sessions, packagers, tls, drops, log, emit },
    isBesideEdge: isLoopback(new URL(edgeUrl).hostname),
    advertised: () => webrtc.entrance.candidates().addresses,
    metrics: () => formatMetrics(relayFamilies([[relayId, report()]])),
  });
  const recorders: Recorders = new Recorders({ directory: recordingDir, edge, log, emit });
  const createReels = (own: Logger): Projector => new Projector(libraryOf(mediaDir, edge), own);
  const dialServers = byScheme({ srt: srtDialler, rtmp: rtmpDialler, rtsp: rtspDialler, webrtc: webrtc.dialler });
  const dial = withFiles(dialServers, { createReels, tellEdge: (showing) => askToShow(edge, showing) });
  const feeds: Feeds = new Feeds({ gate, streams, log, dial, createReels, drops, host });
  const channels = new Channels({ gate, streams, log, askEdge: (knock) => askEdge(edge, knock) });

  const loads: LoadReporter = new LoadReporter(
    () => loadOf(parts),
    (figures) => link.tell({ type: 'load', ...figures }),
  );
  const news: NewsDesk = new NewsDesk({
    find: (sessionId) => webrtc.find(sessionId),
    isDraining: () => sessions.isDraining,
    send: (bulletins) => link.tell({ type: 'news', bulletins }),
  });
  const drain: Drain = new Drain({
    onBegun() {
      sessions.isDraining = true;
      log.info({ sessions: sessions.all.size, until: drain.until }, 'the relay is stopping, and takes no new session');
      loads.report();
    },
    hasSessions: () => sessions.all.size > 0,
    finish,
  });
  let isRevoked = false;
  const identity = { machine: worker?.machine, worker: worker?.number, region, position };
  const parts: RelayParts = {
    identity,
    kernel,
    webrtc,
    listeners,
    http,
    packagers,
    streams,
    sessions,
    transcoder,
    feeds,
    channels,
    cascade,
    recorders,
    loads,
    drain,
    drops,
  };
  const report = (): RelayReport => reportOf(parts);

  await webrtc.entrance.widen(turn, tls).catch((error: unknown) => {
    for (const part of [webrtc, listeners]) part.close();
    throw error;
  });
  if (httpOptions) await http.listen(httpOptions);

  if (stunServer && settings.publicAddresses.length === 0)
    await outside.follow({ address: stunServer.host, port: stunServer.port });

  const link: EdgeLink = new EdgeLink({
    outbox,
    edge,
    drops,
    log,
    names: () => streams.names(),
    execute: createExecutor({
      relayId,
      streams,
      sessions,
      gate,
      feeds,
      channels,
      cascade,
      webrtc,
      http,
      news,
      recorders,
      snapshots,
      report,
      startEvents: () => link.startEvents(),
      welcome({ address, credential, reportIntervalMs }) {
        if (credential) edge.adopt(credential);
        if (edge.credential) options.onCredential?.(edge.credential);
        outside.noteSeenByEdge(address);
        outbox.gatherMs = reportIntervalMs;
        link.noteWelcome(reportIntervalMs);
        loads.start(reportIntervalMs);
        log.info({ seenAs: address }, 'the edge has welcomed this relay');
      },
      drain(seconds = drainSeconds) {
        void drain.begin(seconds);
        return drain.until ?? '';
      },
    }),
    onRevoked() {
      log.error('the edge has revoked this relay');
      isRevoked = true;
      void drain.begin(0);
    },
  });

  async function finish(mayWait: () => boolean): Promise<void> {
    const reason = { code: 'shutdown', detail: 'The relay is stopping.' } as const;
    feeds.close(reason);
    channels.close(reason);
    cascade.close();
    for (const stream of streams.values()) stream.close(reason);
    news.close();
    webrtc.close();
    listeners.close();
    await recorders.close(mayWait);
    for (const part of [http, transcoder, snapshots, loads, outside]) part.close();
    await link.close();
  }

  return {
    linked: link.opened,
    report,
    renewTls(renewed) {
      for (const part of [listeners, http, webrtc.entrance]) part.renewTls(renewed);
    },
    stopped: drain.done.then(() => (isRevoked ? 'revoked' : 'stopped')),
    drain: (seconds = drainSeconds) => drain.begin(seconds),
    close: () => drain.begin(0),
  };
}
