import { randomBytes } from 'node:crypto';
import type { Remote } from '../../../../shared/feeds.ts';
import type { Action } from '../../../../shared/grant.ts';
import type { EndReason } from '../../../../shared/reasons.ts';
import type { SessionStatistics } from '../../../../shared/reports.ts';
import type { InterceptorChain } from '../../../interceptors/chain.ts';
import { emptyStatistics } from '../../../interceptors/statistics.ts';
import { hostAndPort } from '../../../net/addresses.ts';
import { nowMs } from '../../../net/clock.ts';
import { reasonFor } from '../../../net/failure.ts';
import { fingerprintOf } from '../../../protocols/dtls/identity.ts';
import { createIceCredentials } from '../../../protocols/ice/lite-agent.ts';
import type { RtpPacket } from '../../../protocols/rtp/packet.ts';
import { type AgreedSection, negotiateAnswer } from '../../../protocols/sdp/negotiation.ts';
import { handshakeWith } from '../../../protocols/sdp/offer.ts';
import { type Answer, type ProposedSection, parseAnswer, writeOffer } from '../../../protocols/sdp/own-offer.ts';
import type { Connection, PlayerSeat } from '../../connection.ts';
import { openChain } from '../open-chain.ts';
import type { SessionEnvironment } from '../session.ts';
import { type Channel, Transport } from '../transport.ts';
import { ClientPort } from './client-port.ts';
import { postOffer, type RemoteSession } from './signalling.ts';

/** For ICE and DTLS together, from when the answer has come. */
export const CONNECT_TIMEOUT_MS = 5_000;
/** Four checks in a row. A server that has restarted says nothing, and is to be called again soon. */
export const SERVER_SILENCE_MS = 10_000;

/** The half of a call that differs between a pull and a push. Any method may throw a `Refusal`, which ends the call. */
export interface CallMedia {
  /** What the far side is to the stream. */
  readonly action: Action;
  propose(cname: string): readonly ProposedSection[];
  start(sections: readonly AgreedSection[], channel: Channel, chain: InterceptorChain): void;
  receiveRtp?(packet: RtpPacket): void;
  onPathChanged?(): void;
  close(): void;
}

type Environment = Pick<SessionEnvironment, 'identity' | 'kernel' | 'drops' | 'registry' | 'ticker'>;
type Seat = Pick<PlayerSeat, 'id' | 'path' | 'log' | 'close'>;

/** One WHIP or WHEP session in which the relay is the client. */
export class Call implements Connection {
  readonly #seat: Seat;
  readonly #media: CallMedia;
  readonly #environment: Environment;
  readonly #cname = randomBytes(8).toString('hex');
  readonly #credentials = createIceCredentials();
  readonly #statistics = emptyStatistics();
  /** Each of these is there from its step on. */
  #session: RemoteSession | undefined;
  #link: { port: ClientPort; transport: Transport } | undefined;
  #chain: InterceptorChain | undefined;
  #hungUp: Promise<void>;
  #isClosed = false;

  constructor(remote: Remote, seat: Seat, media: CallMedia, environment: Environment) {
    this.#seat = seat;
    this.#media = media;
    this.#environment = environment;
    this.#hungUp = Promise.resolve().then(() =>
      this.#dial(remote).catch((error: unknown) => this.#fail(reasonFor(error))),
    );
  }

  get remoteAddress(): string | null {
    const path = this.#link?.transport.path;
    return path ? hostAndPort(path.address, path.port) : null;
  }

  get heardAtMs(): number {
    return this.#link?.transport.heardAtMs ?? nowMs();
  }

  /** Once it is closed: resolves when the server has been told. */
  get hungUp(): Promise<void> {
    return this.#hungUp;
  }

  statistics(): SessionStatistics {
    return this.#statistics;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#chain?.close();
    this.#media.close();
    this.#link?.transport.close();
    this.#link?.port.close();
    if (this.#session) this.#hungUp = this.#session.end();
  }

  async #dial(remote: Remote): Promise<void> {
    if (this.#isClosed) return;
    const fingerprint = fingerprintOf(this.#environment.identity.certificate);
    const offer = writeOffer(this.#media.propose(this.#cname), this.#credentials, fingerprint);
    // The request is left to finish even if the call is closed, since only its answer says what to delete.
    this.#session = await postOffer(remote, offer);
    if (this.#isClosed) await this.#session.end();
    else this.#connect(parseAnswer(this.#session.answer));
  }

  #connect(answer: Answer): void {
    const { kernel, drops, identity } = this.#environment;
    const isPull = this.#media.action === 'publish';
    const sections = negotiateAnswer(answer, isPull ? 'pull' : 'push');
    const port = new ClientPort({
      ...{ kernel, drops, answer },
      log: this.#seat.log,
      localUfrag: this.#credentials.ufrag,
      onConsent: (path) => transport.receiveConsent(path),
    });
    const transport: Transport = new Transport(
      {
        demultiplexer: port.demultiplexer,
        drops,
        dtls: handshakeWith(answer, identity),
        credentials: this.#credentials,
        createOpener: kernel.createOpener,
        connectTimeoutMs: CONNECT_TIMEOUT_MS,
        silenceTimeoutMs: () => SERVER_SILENCE_MS,
      },
      {
        onConnected: (channel) => this.#attempt(() => this.#start(sections, channel)),
        onPathChanged: () => {
          if (transport.path) port.check([transport.path]);
          this.#media.onPathChanged?.();
        },
        onRtp: (packet) => this.#attempt(() => this.#media.receiveRtp?.(packet)),
        onRtcp: (packets) => this.#chain?.receiveRtcp(packets),
        onEnded: (reason) => this.#seat.close(reason.code === 'ice-timeout' ? unreachable(answer) : reason),
      },
    );
    this.#link = { port, transport };
  }

  #start(sections: readonly AgreedSection[], channel: Channel): void {
    const { id, path, log } = this.#seat;
    const close = (reason: EndReason): void => this.#seat.close(reason);
    const owner = { id, path, close, action: this.#media.action, cname: this.#cname, statistics: this.#statistics };
    this.#chain = openChain(owner, channel, { ...this.#environment, log });
    this.#media.start(sections, channel, this.#chain);
  }

  #attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#seat.close(reasonFor(error));
    }
  }

  /** The cure for a bad offer is a client's, and would mislead here. */
  #fail({ code, detail }: EndReason): void {
    this.#seat.close({ code: code === 'bad-sdp' ? 'remote-refused' : code, detail });
  }
}

function unreachable({ candidates }: Answer): EndReason {
  const tried = candidates.slice(0, 4).map(({ host, port }) => hostAndPort(host, port));
  const detail = `The server agreed, but answered no ICE check within ${CONNECT_TIMEOUT_MS / 1000} s at UDP ${tried.join(', ')}. Check the addresses that it advertises.`;
  return { code: 'remote-unreachable', detail };
}
