import type { Logger } from 'pino';
import type { Action } from '../../../shared/grant.ts';
import type { Params, Result } from '../../../shared/link.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { SessionStatistics } from '../../../shared/reports.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { Ticker } from '../../interceptors/ticker.ts';
import type { SendKernel } from '../../kernel/send-kernel.ts';
import { MAX_ADVERTISED_ADDRESSES, reachableAddresses } from '../../net/addresses.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { UdpPort } from '../../net/udp-port.ts';
import type { DtlsIdentity } from '../../protocols/dtls/identity.ts';
import type { LocalIce } from '../../protocols/sdp/answer.ts';
import { parseOffer } from '../../protocols/sdp/offer.ts';
import type { SessionEvent } from '../../stream/session-record.ts';
import type { StreamTable } from '../../stream/stream-table.ts';
import { Demultiplexer } from './demultiplexer.ts';
import { FanOut } from './fan-out.ts';
import { Publisher } from './publisher.ts';
import { type SessionEnvironment, type SessionRequest, WebRtcSession } from './session.ts';
import { Viewer } from './viewer.ts';

export interface WebRtcServerOptions {
  readonly relayId: string;
  readonly port: number;
  /** If empty, the machine's own addresses are advertised. */
  readonly publicAddresses: readonly string[];
  /** Adds loopback to the machine's own addresses. */
  readonly advertiseLoopback: boolean;
  readonly maxSessions: number;
  readonly identity: DtlsIdentity;
  readonly registry: InterceptorRegistry;
  readonly kernel: SendKernel;
  readonly streams: StreamTable;
  readonly drops: DropCounter;
  readonly log: Logger;
  emit(event: SessionEvent): void;
}

const TOTALS = ['packetsReceived', 'bytesReceived', 'packetsSent', 'bytesSent'] as const;
type Totals = Pick<SessionStatistics, (typeof TOTALS)[number]>;

/** Owns the WebRTC port and the sessions on it. */
export class WebRtcServer {
  readonly #options: WebRtcServerOptions;
  readonly #port: UdpPort;
  readonly #fanOut: FanOut;
  readonly #environment: SessionEnvironment;
  readonly #sessions = new Map<string, WebRtcSession>();
  readonly #endedTotals: Totals = { packetsReceived: 0, bytesReceived: 0, packetsSent: 0, bytesSent: 0 };

  static async open(options: WebRtcServerOptions): Promise<WebRtcServer> {
    const demultiplexer = new Demultiplexer(options.drops, options.log);
    const port = await UdpPort.open({
      port: options.port,
      extraAddresses: options.publicAddresses,
      openSocket: (local) => options.kernel.openSocket(local),
      onDatagram: (datagram, remote, socket) => demultiplexer.receive(datagram, remote, socket),
    });
    return new WebRtcServer(options, port, demultiplexer);
  }

  private constructor(options: WebRtcServerOptions, port: UdpPort, demultiplexer: Demultiplexer) {
    this.#options = options;
    this.#port = port;
    this.#fanOut = new FanOut(options.kernel, options.drops);
    this.#environment = {
      ...options,
      demultiplexer,
      ticker: new Ticker(),
      candidates: () => this.candidates(),
      onClosed: ({ id, statistics }) => {
        this.#sessions.delete(id);
        for (const field of TOTALS) this.#endedTotals[field] += statistics[field];
      },
    };
  }

  get sessions(): ReadonlyMap<string, WebRtcSession> {
    return this.#sessions;
  }

  candidates(): Omit<LocalIce, 'credentials'> {
    const { publicAddresses, advertiseLoopback } = this.#options;
    if (publicAddresses.length > 0) return { addresses: publicAddresses, port: this.#port.number };
    const own = reachableAddresses().slice(0, MAX_ADVERTISED_ADDRESSES - 1);
    return { addresses: advertiseLoopback || own.length === 0 ? [...own, '127.0.0.1'] : own, port: this.#port.number };
  }

  get socketBufferBytes(): number {
    return this.#port.bufferBytes;
  }

  /** Of every session that there has been. */
  totals(): Totals {
    const totals = { ...this.#endedTotals };
    for (const { statistics } of this.#sessions.values())
      for (const field of TOTALS) totals[field] += statistics[field];
    return totals;
  }

  /** Answers an offer to publish or to play. */
  accept(action: Action, params: Params<'webrtc.publish'>): Result<'webrtc.publish'> {
    const { sessionId: id, grant } = params;
    const offer = parseOffer(params.offer);
    return this.#options.streams.enter(action, params, (stream) => {
      const { ticker, drops } = this.#environment;
      const createMedia: SessionRequest['createMedia'] = (session) =>
        action === 'publish'
          ? new Publisher({ session, stream, offer, ticker, drops })
          : new Viewer({ session, stream, offer, fanOut: this.#fanOut });
      return this.#open({ id, action, grant, offer, createMedia });
    });
  }

  close(): void {
    for (const stream of this.#options.streams.values())
      stream.close({ code: 'shutdown', detail: 'The relay is stopping.' });
    this.#port.close();
  }

  #open(request: SessionRequest): Result<'webrtc.publish'> {
    const { maxSessions } = this.#options;
    if (this.#sessions.has(request.id)) throw new Refusal('bad-request', 'That session id is in use.');
    if (this.#sessions.size >= maxSessions) {
      throw new Refusal(
        'no-capacity',
        `The relay has its limit of ${maxSessions} sessions. Try later, or raise --max-sessions.`,
      );
    }
    const session = new WebRtcSession(request, this.#environment);
    this.#sessions.set(session.id, session);
    return session.answer();
  }
}
