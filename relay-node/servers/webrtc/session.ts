import { randomBytes, randomInt } from 'node:crypto';
import type { Logger } from 'pino';
import type { Params, Result } from '../../../shared/link.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { SessionReport } from '../../../shared/reports.ts';
import { InterceptorChain } from '../../interceptors/chain.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { emptyStatistics } from '../../interceptors/statistics.ts';
import type { Ticker } from '../../interceptors/ticker.ts';
import { hostAndPort } from '../../net/addresses.ts';
import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { type DtlsIdentity, fingerprintOf } from '../../protocols/dtls/identity.ts';
import type { RtpPacket } from '../../protocols/rtp/packet.ts';
import { type AnsweredSection, type LocalIce, writeAnswer, writeRestartFragment } from '../../protocols/sdp/answer.ts';
import { type FragmentCredentials, readRestart } from '../../protocols/sdp/ice-credentials.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import { SRTP_PROFILES, type SrtpProfile } from '../../protocols/srtp/keys.ts';
import type { EndReason } from '../../stream/end-reason.ts';
import type { Demultiplexer } from './demultiplexer.ts';
import { type Channel, Transport } from './transport.ts';

/** A publisher holds a name while it connects, so it gets less time than a viewer. OBS gives up after 8 s too. */
export const CONNECT_TIMEOUT_MS = { publish: 8_000, play: 20_000 } as const;

/** Reasons that are part of normal life. Any other is logged as a warning. */
const ORDINARY_ENDS: readonly EndReason['code'][] = ['deleted', 'peer-closed', 'stream-ended', 'shutdown'];

/** What all sessions on a relay share. */
export interface SessionEnvironment {
  readonly relayId: string;
  readonly demultiplexer: Demultiplexer;
  readonly identity: DtlsIdentity;
  readonly registry: InterceptorRegistry;
  readonly ticker: Ticker;
  readonly drops: DropCounter;
  readonly log: Logger;
  candidates(): Omit<LocalIce, 'credentials'>;
  onClosed(id: string): void;
}

/** The half of a session that differs between a publisher and a viewer. */
export interface SessionMedia {
  readonly sections: readonly AnsweredSection[];
  start(channel: Channel, chain: InterceptorChain): void;
  receiveRtp?(packet: RtpPacket): void;
  onPathChanged?(): void;
  close(): void;
}

/** What a session is to its media. */
export interface SessionHandle {
  readonly id: string;
  readonly cname: string;
  readonly createdAtMs: number;
  readonly heardAtMs: number | undefined;
  close(reason: EndReason): void;
}

export interface SessionRequest {
  readonly id: string;
  readonly path: string;
  readonly action: 'publish' | 'play';
  readonly offer: Offer;
  /** May refuse, in which case the session leaves nothing behind. */
  createMedia(session: SessionHandle): SessionMedia;
}

/** One WHIP or WHEP session: a transport, an interceptor chain, and the media between them and a stream. */
export class WebRtcSession implements SessionHandle {
  readonly id: string;
  readonly path: string;
  readonly cname = randomBytes(8).toString('hex');
  readonly createdAtMs = nowMs();
  readonly #action: SessionRequest['action'];
  readonly #offer: Offer;
  readonly #environment: SessionEnvironment;
  readonly #log: Logger;
  readonly #statistics = emptyStatistics();
  readonly #media: SessionMedia;
  readonly #transport: Transport;
  #remoteIce: readonly FragmentCredentials[];
  #connection: { chain: InterceptorChain; srtpProfile: SrtpProfile } | undefined;
  #closed = false;

  constructor({ id, path, action, offer, createMedia }: SessionRequest, environment: SessionEnvironment) {
    const { demultiplexer, drops, identity } = environment;
    this.id = id;
    this.path = path;
    this.#action = action;
    this.#offer = offer;
    this.#remoteIce = offer.ice;
    this.#environment = environment;
    this.#log = environment.log.child({ session: id, action, path });
    this.#media = createMedia(this);
    const srtpProfiles = Object.keys(SRTP_PROFILES) as SrtpProfile[];
    const dtls = { role: offer.localRole, identity, fingerprints: offer.fingerprints, srtpProfiles };
    this.#transport = new Transport(
      { demultiplexer, drops, dtls, connectTimeoutMs: CONNECT_TIMEOUT_MS[action] },
      {
        onConnected: (channel) => this.#connect(channel),
        onPathChanged: () => this.#media.onPathChanged?.(),
        onRtp: (packet) => this.#media.receiveRtp?.(packet),
        onRtcp: (packets) => this.#connection?.chain.receiveRtcp(packets),
        onEnded: (reason) => this.close(reason),
      },
    );
  }

  get heardAtMs(): number | undefined {
    return this.#transport.heardAtMs;
  }

  answer(): Result<'webrtc.publish'> {
    const fingerprint = fingerprintOf(this.#environment.identity.certificate);
    return {
      answer: writeAnswer(this.#offer, this.#media.sections, this.#localIce(), fingerprint),
      etag: this.#etag(),
    };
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
      action: this.#action,
      protocol: this.#action === 'publish' ? 'whip' : 'whep',
      path: this.path,
      relay: this.#environment.relayId,
      state: this.#connection ? 'connected' : 'connecting',
      remoteAddress: this.#remoteAddress(),
      srtpProfile: this.#connection?.srtpProfile ?? null,
      createdAt: new Date(this.createdAtMs).toISOString(),
      statistics: { ...this.#statistics },
    };
  }

  close({ code, detail }: EndReason): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#connection?.chain.close();
    this.#media.close();
    this.#transport.close();
    this.#environment.onClosed(this.id);
    this.#log[ORDINARY_ENDS.includes(code) ? 'info' : 'warn']({ reason: code, detail }, 'session ended');
  }

  #connect(channel: Channel): void {
    const { registry, ticker } = this.#environment;
    const { id, path, cname } = this;
    const ssrc = randomInt(1, 2 ** 32);
    const chain = new InterceptorChain({
      session: { id, path, action: this.#action, ssrc, cname, statistics: this.#statistics, log: this.#log, nowMs },
      registry,
      ticker,
      transmitRtcp: (packets) => channel.sendRtcp(packets),
      onFailure: (culprit) =>
        this.close({ code: 'interceptor-failed', detail: `An exception was thrown in ${culprit}.` }),
    });
    this.#connection = { chain, srtpProfile: channel.srtp.rtpKeys.profile };
    this.#log.info({ remoteAddress: this.#remoteAddress() }, 'session connected');
    this.#media.start(channel, chain);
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
