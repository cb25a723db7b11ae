import type { Logger } from 'pino';
import type { Action } from '../../../shared/grant.ts';
import type { Params, Result } from '../../../shared/link.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { Ticker } from '../../interceptors/ticker.ts';
import type { SendKernel } from '../../kernel/send-kernel.ts';
import { MAX_ADVERTISED_ADDRESSES, reachableAddresses, withOutside } from '../../net/addresses.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { UdpPort } from '../../net/udp-port.ts';
import type { DtlsIdentity } from '../../protocols/dtls/identity.ts';
import type { LocalIce } from '../../protocols/sdp/answer.ts';
import { type Offer, parseOffer } from '../../protocols/sdp/offer.ts';
import type { SessionEvent } from '../../stream/session-record.ts';
import type { Stream } from '../../stream/stream.ts';
import type { StreamTable } from '../../stream/stream-table.ts';
import type { Dialler } from '../connection.ts';
import type { SessionTable } from '../sessions.ts';
import { Call } from './client/call.ts';
import { WhepPull } from './client/whep-pull.ts';
import { WhipPush } from './client/whip-push.ts';
import { DataPump } from './data-channels/pump.ts';
import { Demultiplexer } from './demultiplexer.ts';
import { FanOut } from './fan-out.ts';
import { OfferedSession, type OfferedSessionOptions } from './offered-session.ts';
import { Publisher } from './publisher.ts';
import { type Prelude, type SessionEnvironment, type SessionRequest, WebRtcSession } from './session.ts';
import { Viewer } from './viewer.ts';

export interface WebRtcServerOptions {
  readonly relayId: string;
  readonly port: number;
  /** If empty, the machine's own addresses are advertised. */
  readonly publicAddresses: readonly string[];
  /** Adds loopback to the machine's own addresses. */
  readonly advertiseLoopback: boolean;
  /** Goes before the machine's own addresses. */
  outsideAddress?(): string | undefined;
  readonly identity: DtlsIdentity;
  readonly registry: InterceptorRegistry;
  readonly kernel: SendKernel;
  readonly streams: StreamTable;
  readonly sessions: SessionTable;
  readonly drops: DropCounter;
  readonly log: Logger;
  readonly onHopDatagram?: Demultiplexer['onHopDatagram'];
  emit(event: SessionEvent): void;
}

/** Owns the WebRTC port and the sessions on it. */
export class WebRtcServer {
  /** Pulls from WHEP origins, and pushes to WHIP destinations. */
  readonly dialler: Dialler;
  readonly pump = new DataPump();
  readonly #options: WebRtcServerOptions;
  readonly #port: UdpPort;
  readonly #fanOut: FanOut;
  readonly #environment: SessionEnvironment;

  static async open(options: WebRtcServerOptions): Promise<WebRtcServer> {
    const demultiplexer = new Demultiplexer(options.drops, options.log);
    demultiplexer.onHopDatagram = options.onHopDatagram;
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
      pump: this.pump,
      candidates: () => this.candidates(),
      onClosed: (session) => options.sessions.remove(session),
    };
    const environment = this.#environment;
    this.dialler = {
      pull: (remote, seat) => new Call(remote, seat, new WhepPull(seat, options.drops), environment),
      push: (remote, seat) => new Call(remote, seat, new WhipPush(seat, this.#fanOut), environment),
    };
  }

  find(id: string): WebRtcSession | OfferedSession | undefined {
    const session = this.#options.sessions.all.get(id);
    return session instanceof WebRtcSession || session instanceof OfferedSession ? session : undefined;
  }

  candidates(): Omit<LocalIce, 'credentials'> {
    const { publicAddresses, advertiseLoopback, outsideAddress } = this.#options;
    if (publicAddresses.length > 0) return { addresses: publicAddresses, port: this.#port.number };
    const own = withOutside(outsideAddress?.(), reachableAddresses()).slice(0, MAX_ADVERTISED_ADDRESSES - 1);
    return { addresses: advertiseLoopback || own.length === 0 ? [...own, '127.0.0.1'] : own, port: this.#port.number };
  }

  get socketBufferBytes(): number {
    return this.#port.bufferBytes;
  }

  /** Answers an offer to publish or to play. */
  accept(action: Action, params: Params<'webrtc.publish'>): Result<'webrtc.publish'> {
    const { streams, sessions } = this.#options;
    const offer = parseOffer(params.offer);
    return streams.enter(action, params, (stream) =>
      sessions.add(params.sessionId, () => this.#open({ ...params, action }, offer, stream)).answer(),
    );
  }

  /** Makes an offer to a client that wants to publish or to play. */
  offer(params: Params<'webrtc.offer'>): Result<'webrtc.offer'> {
    const { streams, sessions } = this.#options;
    const open: OfferedSessionOptions['open'] = (...answered) => sessions.replace(this.#open(params, ...answered));
    return streams.enter(params.action, params, (stream) =>
      sessions.add(params.sessionId, () => new OfferedSession({ params, stream, open }, this.#environment)).offer(),
    );
  }

  /** For when its sessions have ended. */
  close(): void {
    this.#port.close();
  }

  #open(params: Params<'webrtc.offer'>, offer: Offer, stream: Stream, prelude?: Prelude): WebRtcSession {
    const { sessionId: id, action, grant, rendition, layer } = params;
    const { ticker, drops } = this.#environment;
    const createMedia: SessionRequest['createMedia'] = (session) =>
      action === 'publish'
        ? new Publisher({ session, stream, offer, ticker, drops })
        : new Viewer({ session, stream, offer, rendition, layer, fanOut: this.#fanOut, ticker });
    const request = { id, action, grant, rendition: rendition?.key, offer, prelude, createMedia };
    return new WebRtcSession(request, this.#environment);
  }
}
