import { createRequire } from 'node:module';
import { type Logger, pino } from 'pino';
import type { RelayReport } from '../shared/reports.ts';
import { defaultInterceptors } from './interceptors/defaults.ts';
import { loadKernel } from './kernel/load-kernel.ts';
import { createExecutor } from './link/commands.ts';
import { EdgeLink } from './link/edge-link.ts';
import { DropCounter } from './net/drop-counter.ts';
import { checkOptions, type RelayOptions } from './options.ts';
import { generateIdentity, loadIdentity } from './protocols/dtls/identity.ts';
import { WebRtcServer } from './servers/webrtc/server.ts';
import { MAX_STREAMS, StreamTable } from './stream/stream-table.ts';

export const VERSION: string = createRequire(import.meta.url)('millrace/package.json').version;

export interface Relay {
  /** Resolves the first time that the edge accepts this relay. */
  readonly linked: Promise<void>;
  report(): RelayReport;
  /** Ends every session, telling its peer, and releases the port. */
  close(): Promise<void>;
}

/** Binds the WebRTC port and starts dialling the edge. Rejects if an option is wrong or the port cannot be had. */
export async function startRelay(options: RelayOptions): Promise<Relay> {
  const { id: relayId, edgeUrl, joinToken, webrtcPort, sendPath, ...settings } = checkOptions(options);
  const log: Logger = options.log ?? pino({ enabled: false });
  const { dtls } = options;
  const kernel = loadKernel(sendPath, log);
  const streams = new StreamTable();
  const drops = new DropCounter();
  const webrtc = await WebRtcServer.open({
    ...settings,
    relayId,
    port: webrtcPort,
    identity: dtls ? loadIdentity(dtls.certificate, dtls.key) : generateIdentity(),
    registry: options.interceptors ?? defaultInterceptors(),
    kernel,
    streams,
    drops,
    log,
  });

  function report(): RelayReport {
    const { addresses, port } = webrtc.candidates();
    return {
      version: VERSION,
      sendPath: kernel.sendPath,
      segmentationOffload: kernel.segmentationOffload,
      addresses: [...addresses],
      webrtcPort: port,
      streams: streams.size,
      maxStreams: MAX_STREAMS,
      sessions: webrtc.sessions.size,
      maxSessions: settings.maxSessions,
      dropped: drops.totals(),
    };
  }

  const link = new EdgeLink({
    edgeUrl,
    relayId,
    joinToken,
    drops,
    log,
    publishing: () => [...streams.values()].filter(({ source }) => source).map(({ path }) => path),
    execute: createExecutor({ relayId, streams, webrtc, report }),
  });

  return {
    linked: link.opened,
    report,
    async close() {
      const unlinked = link.close();
      webrtc.close();
      await unlinked;
    },
  };
}
