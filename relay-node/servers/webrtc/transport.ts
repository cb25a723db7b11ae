import type { EndReason } from '../../../shared/reasons.ts';
import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { Allowance } from '../../protocols/allowance.ts';
import { ownCopy } from '../../protocols/bytes.ts';
import { DtlsConnection } from '../../protocols/dtls/connection.ts';
import type { HandshakeOptions, SrtpKeys } from '../../protocols/dtls/handshake.ts';
import { CONSENT_TIMEOUT_MS, type IceCredentials, IceLiteAgent } from '../../protocols/ice/lite-agent.ts';
import { unlessMalformed } from '../../protocols/malformed.ts';
import type { RtcpPacket } from '../../protocols/rtcp/packet.ts';
import { parseRtcp } from '../../protocols/rtcp/parse.ts';
import { serializeRtcp } from '../../protocols/rtcp/serialize.ts';
import { parseRtp, type RtpPacket, serializeRtp } from '../../protocols/rtp/packet.ts';
import { type OpenerFactory, SrtpReceiver, type SrtpRejection } from '../../protocols/srtp/receiver.ts';
import { SrtpSender } from '../../protocols/srtp/sender.ts';
import type { ReceivedStun } from '../../protocols/stun/message.ts';
import type { Demultiplexer, Path, Protocol, Receiver } from './demultiplexer.ts';

/** More than this from one peer is dropped unread, since a short NACK can name many packets. */
export const MAX_RTCP_BYTES_PER_SECOND = 32_000;

/** If the handshake's last flight is lost, the peer has its keys first, and starts. Any more are dropped. */
const MAX_EARLY_BYTES = 512 * 1024;
/** What a datagram costs to keep besides its bytes. */
const EARLY_OVERHEAD_BYTES = 256;

const CONSENT_CHECK_INTERVAL_MS = 5_000;

export interface TransportOptions {
  readonly demultiplexer: Demultiplexer;
  readonly drops: DropCounter;
  readonly dtls: HandshakeOptions;
  /** If they have been sent in an offer already. */
  readonly credentials?: IceCredentials;
  readonly createOpener?: OpenerFactory;
  /** For ICE and DTLS together. */
  readonly connectTimeoutMs: number;
  /** It may change during the session. By default, the most that consent may last. */
  silenceTimeoutMs?(): number;
}

export interface TransportListener {
  onConnected(channel: Channel): void;
  onPathChanged(): void;
  onRtp(packet: RtpPacket): void;
  onRtcp(packets: RtcpPacket[]): void;
  /** One SCTP packet. */
  onData?(packet: Buffer): void;
  /** The owner should now call `close()`. */
  onEnded(reason: EndReason): void;
}

/** The sending side of a transport that has connected. */
export interface Channel {
  readonly srtp: SrtpSender;
  path(): Path;
  sendRtp(packet: RtpPacket, index: number): void;
  sendRtcp(packets: readonly RtcpPacket[]): void;
}

/** One peer's ICE, DTLS and SRTP with the timers that they need. */
export class Transport implements Receiver {
  readonly #options: TransportOptions;
  readonly #listener: TransportListener;
  readonly #ice: IceLiteAgent<Path>;
  readonly #dtls: DtlsConnection;
  #srtp: SrtpReceiver | undefined;
  /** The time limit for connecting, and after that the consent check. */
  #lifeTimer: NodeJS.Timeout;
  #dtlsTimer: NodeJS.Timeout | undefined;
  readonly #rtcpAllowance = new Allowance({ bytes: MAX_RTCP_BYTES_PER_SECOND });
  #early = { bytes: 0, datagrams: [] as Parameters<Transport['receive']>[] };

  constructor(options: TransportOptions, listener: TransportListener) {
    const { demultiplexer } = options;
    this.#options = options;
    this.#listener = listener;
    this.#ice = new IceLiteAgent(
      {
        onValidated: (path) => demultiplexer.addPath(path, this),
        onForgotten: (path) => demultiplexer.removePath(path, this),
        onSelected: () => listener.onPathChanged(),
      },
      options.credentials,
    );
    this.#dtls = new DtlsConnection(options.dtls, {
      onDatagram: (datagram) => this.#send(datagram),
      onConnected: (keys) => this.#connect(keys),
      onData: (packet) => listener.onData?.(packet),
      onClosed: (failure) =>
        listener.onEnded(
          failure
            ? { code: 'dtls-failed', detail: `DTLS failed: ${failure}.` }
            : { code: 'peer-closed', detail: 'The peer closed the connection.' },
        ),
    });
    this.#lifeTimer = setTimeout(() => this.#giveUpConnecting(), options.connectTimeoutMs);
    demultiplexer.addUfrag(this.credentials.ufrag, this);
  }

  get credentials(): IceCredentials {
    return this.#ice.credentials;
  }

  get path(): Path | undefined {
    return this.#ice.selected;
  }

  /** Nothing until it has connected. */
  get heardAtMs(): number | undefined {
    return this.#srtp && this.#ice.consentedAtMs;
  }

  restartIce(): void {
    this.#options.demultiplexer.removeUfrag(this.credentials.ufrag);
    this.#ice.restart();
    this.#options.demultiplexer.addUfrag(this.credentials.ufrag, this);
  }

  receiveCheck(request: ReceivedStun, path: Path): void {
    if (this.#ice.handleCheck(request, path, nowMs(), (response) => this.#send(response, path))) this.#startDtls();
    else this.#options.drops.count('stun-unauthentic');
  }

  /** For the side that dialled, when its own check has been answered. */
  receiveConsent(path: Path): void {
    this.#ice.handleConsent(path, nowMs());
    this.#startDtls();
  }

  receive(protocol: Exclude<Protocol, 'stun'>, datagram: Buffer, path: Path): void {
    if (protocol === 'dtls') this.#receiveDtls(datagram, path);
    else if (!this.#srtp) this.#keepForKeys(protocol, datagram, path);
    else if (protocol === 'rtp')
      this.#accept(this.#srtp.openRtp(datagram), path, (plain) => this.#listener.onRtp(parseRtp(plain)));
    else this.#accept(this.#srtp.openRtcp(datagram), path, (plain) => this.#receiveRtcp(plain));
  }

  sendData(packet: Buffer): void {
    this.#dtls.send(packet);
  }

  fail(error: unknown): void {
    const detail = error instanceof Error ? (error.stack ?? error.message) : String(error);
    this.#listener.onEnded({ code: 'internal', detail });
  }

  /** Tells the peer with close_notify, unless DTLS has already ended. */
  close(): void {
    this.#early.datagrams.length = 0;
    this.#dtls.close();
    clearTimeout(this.#lifeTimer);
    clearTimeout(this.#dtlsTimer);
    this.#options.demultiplexer.removeUfrag(this.credentials.ufrag);
    for (const path of this.#ice.paths) this.#options.demultiplexer.removePath(path, this);
  }

  #receiveDtls(datagram: Buffer, path: Path): void {
    // Until there are keys, the path that the handshake comes on is the best sign of the one that the peer chose.
    if (!this.#srtp) this.#ice.handleTraffic(path, nowMs());
    try {
      this.#dtls.receive(datagram, nowMs());
    } finally {
      this.#scheduleDtls();
    }
    while (this.#srtp && this.#early.datagrams.length > 0) {
      const early = this.#early.datagrams.shift();
      if (early) unlessMalformed(() => this.receive(...early));
    }
  }

  #keepForKeys(protocol: 'rtp' | 'rtcp', datagram: Buffer, path: Path): void {
    this.#early.bytes += datagram.length + EARLY_OVERHEAD_BYTES;
    if (this.#early.bytes > MAX_EARLY_BYTES) this.#options.drops.count('srtp-before-keys');
    else this.#early.datagrams.push([protocol, ownCopy(datagram), path]);
  }

  #accept(opened: Buffer | SrtpRejection, path: Path, deliver: (plain: Buffer) => void): void {
    if (typeof opened === 'string') {
      this.#options.drops.count(opened);
    } else {
      this.#ice.handleTraffic(path, nowMs());
      deliver(opened);
    }
  }

  #receiveRtcp(plain: Buffer): void {
    if (this.#rtcpAllowance.take(nowMs(), plain.length)) this.#listener.onRtcp(parseRtcp(plain));
    else this.#options.drops.count('rtcp-over-rate');
  }

  #startDtls(): void {
    this.#dtls.start(nowMs());
    this.#scheduleDtls();
  }

  #scheduleDtls(): void {
    clearTimeout(this.#dtlsTimer);
    const { deadlineMs } = this.#dtls;
    if (deadlineMs === undefined) return;
    this.#dtlsTimer = setTimeout(
      () => {
        this.#dtls.handleTimeout(nowMs());
        this.#scheduleDtls();
      },
      Math.max(1, Math.ceil(deadlineMs - nowMs())),
    );
  }

  #connect({ local, remote }: SrtpKeys): void {
    const first = this.#ice.selected;
    if (!first) throw new Error('DTLS connected without a path');
    const srtp = new SrtpSender(local);
    this.#srtp = new SrtpReceiver(remote, this.#options.createOpener);
    this.#checkConsent();
    this.#listener.onConnected({
      srtp,
      path: () => this.#ice.selected ?? first,
      sendRtp: (packet, index) => this.#send(srtp.sealRtp(serializeRtp(packet), index)),
      sendRtcp: (packets) => this.#send(srtp.sealRtcp(serializeRtcp(packets))),
    });
  }

  #checkConsent(): void {
    clearTimeout(this.#lifeTimer);
    const timeoutMs = this.#options.silenceTimeoutMs?.() ?? CONSENT_TIMEOUT_MS;
    const remainingMs = (this.#ice.consentedAtMs ?? 0) + timeoutMs - nowMs();
    if (remainingMs > 0) {
      this.#lifeTimer = setTimeout(
        () => this.#checkConsent(),
        Math.min(Math.ceil(remainingMs), CONSENT_CHECK_INTERVAL_MS),
      );
    } else {
      const detail = `Nothing came from the peer for ${timeoutMs / 1000} s. It has gone, or lost its network.`;
      this.#listener.onEnded({ code: 'consent-expired', detail });
    }
  }

  #giveUpConnecting(): void {
    const within = `within ${this.#options.connectTimeoutMs / 1000} s`;
    const cure =
      'Check that the WebRTC UDP port is open, and that clients can reach the addresses advertised (--public-ip).';
    this.#listener.onEnded(
      this.path
        ? { code: 'dtls-timeout', detail: `ICE connected, but DTLS did not finish ${within}.` }
        : { code: 'ice-timeout', detail: `No ICE check arrived ${within}. ${cure}` },
    );
  }

  #send(datagram: Buffer, path = this.#ice.selected): void {
    if (!path?.socket.send(datagram, path)) this.#options.drops.count('send-failed');
  }
}
