import type { Logger } from 'pino';
import type { Params, Result } from '../../../shared/link.ts';
import { notPublishing, Refusal } from '../../../shared/refusal.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { Ticker } from '../../interceptors/ticker.ts';
import type { SendKernel } from '../../kernel/send-kernel.ts';
import { MAX_ADVERTISED_ADDRESSES, reachableAddresses } from '../../net/addresses.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { UdpPort } from '../../net/udp-port.ts';
import type { DtlsIdentity } from '../../protocols/dtls/identity.ts';
import type { LocalIce } from '../../protocols/sdp/answer.ts';
import { parseOffer } from '../../protocols/sdp/offer.ts';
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
}

/** Owns the WebRTC port and the sessions on it. */
export class WebRtcServer {
  readonly #options: WebRtcServerOptions;
  readonly #port: UdpPort;
  readonly #fanOut: FanOut;
  readonly #environment: SessionEnvironment;
  readonly #sessions = new Map<string, WebRtcSession>();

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
      onClosed: (id) => this.#sessions.delete(id),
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

  publish({ sessionId: id, path, offer: sdp }: Params<'webrtc.publish'>): Result<'webrtc.publish'> {
    const { streams, drops } = this.#options;
    const offer = parseOffer(sdp);
    const createMedia: SessionRequest['createMedia'] = (session) =>
      new Publisher({ session, path, offer, streams, drops });
    return this.#open({ id, path, action: 'publish', offer, createMedia });
  }

  play({ sessionId: id, path, offer: sdp }: Params<'webrtc.play'>): Result<'webrtc.play'> {
    const offer = parseOffer(sdp);
    const stream = this.#options.streams.find(path);
    if (!stream?.source) throw notPublishing(path);
    const fanOut = this.#fanOut;
    const createMedia: SessionRequest['createMedia'] = (session) => new Viewer({ session, stream, offer, fanOut });
    return this.#open({ id, path, action: 'play', offer, createMedia });
  }

  close(): void {
    for (const session of this.#sessions.values())
      session.close({ code: 'shutdown', detail: 'The relay is stopping.' });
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
