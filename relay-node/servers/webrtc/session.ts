import type { Logger } from 'pino';
import { type Action, type Grant, WEBRTC_PROTOCOLS } from '../../../shared/grant.ts';
import type { Params, Result } from '../../../shared/link.ts';
import type { EndReason, Reason } from '../../../shared/reasons.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { SessionReport } from '../../../shared/reports.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { emptyStatistics } from '../../interceptors/statistics.ts';
import type { Ticker } from '../../interceptors/ticker.ts';
import type { SendKernel } from '../../kernel/send-kernel.ts';
import { hostAndPort } from '../../net/addresses.ts';
import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { type DtlsIdentity, fingerprintOf } from '../../protocols/dtls/identity.ts';
import type { RtcpPacket } from '../../protocols/rtcp/packet.ts';
import type { RtpPacket } from '../../protocols/rtp/packet.ts';
import { type AnsweredSection, type LocalIce, writeAnswer, writeRestartFragment } from '../../protocols/sdp/answer.ts';
import { type FragmentCredentials, readRestart } from '../../protocols/sdp/ice-credentials.ts';
import { newCname } from '../../protocols/sdp/media-lines.ts';
import { handshakeWith, type Offer } from '../../protocols/sdp/offer.ts';
import type { SrtpProfile } from '../../protocols/srtp/keys.ts';
import type { LayerControl } from '../../stream/layers/layer-control.ts';
import { type SessionEvent, SessionRecord } from '../../stream/session-record.ts';
import type { Stream } from '../../stream/stream.ts';
import type { Session } from '../sessions.ts';
import { DataSession } from './data-channels/data-session.ts';
import type { RtpTimestampOf } from './data-channels/klv-sender.ts';
import type { DataPump } from './data-channels/pump.ts';
import type { Demultiplexer } from './demultiplexer.ts';
import type { EarlyPeer } from './early-peer.ts';
import { openChain } from './open-chain.ts';
import { type Channel, Transport } from './transport.ts';

/** What all sessions on a relay share. */
export interface SessionEnvironment {
  readonly relayId: string;
  readonly demultiplexer: Demultiplexer;
  readonly identity: DtlsIdentity;
  readonly registry: InterceptorRegistry;
  readonly kernel: SendKernel;
  readonly ticker: Ticker;
  readonly pump: DataPump;
  readonly drops: DropCounter;
  readonly log: Logger;
  candidates(): Omit<LocalIce, 'credentials'>;
  emit(event: SessionEvent): void;
  onClosed(session: Session): void;
}

/** The half of a session that differs between a publisher and a viewer. */
export interface SessionMedia {
  readonly sections: readonly AnsweredSection[];
  readonly stream: Stream;
  readonly layers?: LayerControl;
  start(channel: Channel, chain: InterceptorChain): void;
  /** May refuse, in which case it stays where it is. */
  moveTo(stream: Stream, reason: EndReason): void;
  receiveRtp?(packet: RtpPacket): void;
  /** Once the interceptors have had them. */
  receiveRtcp?(packets: readonly RtcpPacket[]): void;
  report?(): Partial<SessionReport>;
  onPathChanged?(): void;
  rtpTimestampOf?: RtpTimestampOf;
  close(): void;
}

/** What a session is to its media. */
export interface SessionHandle {
  readonly id: string;
  readonly cname: string;
  readonly createdAtMs: number;
  readonly heardAtMs: number | undefined;
  readonly usesFec: boolean;
  readonly record: SessionRecord;
  close(reason: EndReason): void;
}

/** What is settled already, if it was the relay that made the offer. */
export interface Prelude {
  readonly cname: string;
  readonly createdAtMs: number;
  readonly peer: EarlyPeer;
}

export interface SessionRequest {
  readonly id: string;
  readonly action: Action;
  readonly grant: Grant | undefined;
  /** The key of the one that it plays. */
  readonly rendition?: string;
  /** After a prelude, the client's answer. */
  readonly offer: Offer;
  readonly prelude?: Prelude;
  readonly usesFec: boolean;
  /** May refuse, in which case the session leaves nothing behind. */
  createMedia(session: SessionHandle): SessionMedia;
}

/** One WHIP or WHEP session: a transport, an interceptor chain, and the media between them and a stream. */
export class WebRtcSession implements Session, SessionHandle {
  readonly id: string;
  readonly action: Action;
  readonly usesFec: boolean;
  readonly cname: string;
  readonly createdAtMs: number;
  readonly statistics = emptyStatistics();
  readonly record: SessionRecord;
  readonly #grant: Grant | undefined;
  readonly #admittedPath: string;
  readonly #rendition: string | undefined;
  readonly #offer: Offer;
  readonly #environment: SessionEnvironment;
  readonly #media: SessionMedia;
  readonly #transport: Transport;
  #remoteIce: readonly FragmentCredentials[];
  #connection: { chain: InterceptorChain; srtpProfile: SrtpProfile } | undefined;
  /** Nothing until the peer's first SCTP packet. */
  #data: DataSession | undefined;
  #endedBy: Reason | undefined;

  constructor(request: SessionRequest, environment: SessionEnvironment) {
    const { id, action, grant, rendition, offer, prelude, usesFec, createMedia } = request;
    const { demultiplexer, drops, identity, log, emit } = environment;
    this.id = id;
    this.action = action;
    this.usesFec = usesFec;
    this.cname = prelude?.cname ?? newCname();
    this.createdAtMs = prelude?.createdAtMs ?? nowMs();
    this.#grant = grant;
    this.#rendition = rendition;
    this.#offer = offer;
    this.#remoteIce = offer.ice;
    this.#environment = environment;
    this.#media = createMedia(this);
    this.#admittedPath = this.path;
    this.record = new SessionRecord({
      id,
      action,
      protocol: WEBRTC_PROTOCOLS[action],
      grant,
      statistics: () => this.statistics,
      log,
      emit,
      path: () => this.path,
      close: (reason) => this.close(reason),
    });
    const connectTimeoutMs = this.#media.stream.policy[`${action}TimeoutMs`];
    const silenceTimeoutMs = (): number => this.#media.stream.policy.silenceTimeoutMs;
    const dtls = handshakeWith(offer, identity);
    const { createOpener } = environment.kernel;
    const credentials = prelude?.peer.credentials;
    this.#transport = new Transport(
      { demultiplexer, drops, dtls, credentials, createOpener, connectTimeoutMs, silenceTimeoutMs },
      {
        onConnected: (channel) => this.#connect(channel),
        onPathChanged: () => this.#media.onPathChanged?.(),
        onRtp: (packet) => this.#media.receiveRtp?.(packet),
        onRtcp: (packets) => {
          this.#connection?.chain.receiveRtcp(packets);
          this.#media.receiveRtcp?.(packets);
        },
        onData: (packet) => this.#receiveData(packet),
        onEnded: (reason) => this.close(reason),
      },
    );
  }

  get stream(): Stream {
    return this.#media.stream;
  }

  get path(): string {
    return this.#media.stream.path;
  }

  get heardAtMs(): number | undefined {
    return this.#connection && this.#transport.heardAtMs;
  }

  get endedBy(): Reason | undefined {
    return this.#endedBy;
  }

  /** For a viewer that is sent video. `section` is its place among the m= sections. */
  get video(): { layers: LayerControl; section: number } | undefined {
    const { layers, sections } = this.#media;
    const offered = sections.find(({ offered }) => offered.kind === 'video')?.offered;
    return layers && offered && { layers, section: this.#offer.sections.indexOf(offered) };
  }

  moveTo(stream: Stream): void {
    this.#media.moveTo(stream, { code: 'redirected', detail: `It was moved to ${stream.path}.` });
    this.#data?.moveTo(stream);
  }

  answer(): Result<'webrtc.publish'> {
    const fingerprint = fingerprintOf(this.#environment.identity.certificate);
    return {
      answer: writeAnswer(this.#offer, this.#media.sections, this.#localIce(), fingerprint),
      etag: this.#etag(),
    };
  }

  /** What the peer sent before its answer came. It may end the session. */
  catchUpWith(peer: EarlyPeer): void {
    peer.handTo(this.#transport);
  }

  /** Trickle ICE or an ICE restart (RFC 9725 §4.3). */
  patch({ fragment, ifMatch }: Params<'webrtc.patch'>): Result<'webrtc.patch'> {
    if (ifMatch !== '*' && !ifMatch.includes(this.#etag())) {
      throw new Refusal('stale-etag', 'If-Match names another ICE session. Send the latest ETag, or * to restart ICE.');
    }
    const credentials = readRestart(fragment, this.#remoteIce);
    if (!credentials) return { restart: null };
    this.#remoteIce = credentials;
    this.#transport.restartIce();
    const answer = writeRestartFragment(this.#offer, this.#media.sections, this.#localIce());
    return { restart: { answer, etag: this.#etag() } };
  }

  report(): SessionReport {
    return {
      id: this.id,
      action: this.action,
      protocol: WEBRTC_PROTOCOLS[this.action],
      path: this.path,
      rendition: this.#rendition,
      relay: this.#environment.relayId,
      state: this.record.isActive ? 'connected' : this.#connection ? 'standby' : 'connecting',
      grant: this.#grant,
      remoteAddress: this.#remoteAddress(),
      via: this.#transport.path?.way,
      srtpProfile: this.#connection?.srtpProfile ?? null,
      createdAt: new Date(this.createdAtMs).toISOString(),
      statistics: { ...this.statistics },
      ...this.#media.report?.(),
      data: this.#data?.report(),
    };
  }

  close(reason: EndReason): void {
    if (this.#endedBy) return;
    this.#endedBy = reason.code;
    this.#connection?.chain.close();
    this.#data?.close();
    // Before the media closes, which may put a standby on air.
    this.record.end(reason);
    this.#media.close();
    this.#transport.close();
    this.#environment.onClosed(this);
  }

  #connect(channel: Channel): void {
    const log = this.#environment.log.child({ session: this.id, action: this.action, path: this.path });
    const chain = openChain(this, channel, { ...this.#environment, log });
    this.#connection = { chain, srtpProfile: channel.srtp.rtpKeys.profile };
    log.info({ remoteAddress: this.#remoteAddress() }, 'session connected');
    this.#media.start(channel, chain);
  }

  #receiveData(packet: Buffer): void {
    this.#data ??= DataSession.open(this, this.#environment, {
      offer: this.#offer,
      grant: this.#grant,
      admittedPath: this.#admittedPath,
      media: this.#media,
      transport: this.#transport,
    });
    this.#data?.receive(packet);
  }

  #localIce(): LocalIce {
    return { ...this.#environment.candidates(), credentials: this.#transport.credentials };
  }

  /** It names the ICE session, as the local ufrag does. */
  #etag(): string {
    return this.#transport.credentials.ufrag;
  }

  #remoteAddress(): string | null {
    const { path } = this.#transport;
    return path ? hostAndPort(path.address, path.port) : null;
  }
}
