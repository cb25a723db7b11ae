import type { Logger } from 'pino';
import type { RelayReport } from '../../../../shared/reports.ts';
import { DEFAULT_TRANSPORT, type TurnLogin, type WaysRequest, wantsTurn } from '../../../../shared/transports.ts';
import type { SendKernel } from '../../../kernel/send-kernel.ts';
import { MAX_ADVERTISED_ADDRESSES, reachableAddresses, withOutside } from '../../../net/addresses.ts';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { openPortPair } from '../../../net/port-pair.ts';
import { TcpPort, type TlsIdentity } from '../../../net/tcp-port.ts';
import { UdpPort } from '../../../net/udp-port.ts';
import type { TurnOptions } from '../../../options.ts';
import type { LocalCandidates } from '../../../protocols/sdp/candidates.ts';
import type { SessionTable } from '../../sessions.ts';
import { Demultiplexer } from '../demultiplexer.ts';
import { chooseWays } from './choice.ts';
import { acceptIceTcp } from './ice-tcp.ts';
import { TurnPorts } from './turn-ports.ts';
import { TurnServer } from './turn-server.ts';

const USUAL_WAYS: WaysRequest = { transport: DEFAULT_TRANSPORT, hasOtherTurn: false };

export interface EntranceOptions {
  readonly port: number;
  /** If empty, the machine's own addresses are advertised. */
  readonly publicAddresses: readonly string[];
  /** Adds loopback to the machine's own addresses. */
  readonly advertiseLoopback: boolean;
  /** Goes before the machine's own addresses. */
  outsideAddress?(): string | undefined;
  readonly kernel: SendKernel;
  readonly sessions: SessionTable;
  readonly drops: DropCounter;
  readonly log: Logger;
  readonly onHopDatagram?: Demultiplexer['onHopDatagram'];
}

/** The entrance as one session has it. */
export interface SessionWays {
  /** It ignores checks that come by other ways. */
  readonly demultiplexer: Demultiplexer;
  candidates(): LocalCandidates;
  readonly turn: TurnLogin | undefined;
}

/** Every way into the demultiplexer: the WebRTC port on UDP and on TCP, and the TURN server. */
export class Entrance {
  readonly demultiplexer: Demultiplexer;
  readonly #options: EntranceOptions;
  readonly #udp: UdpPort;
  #tcp: TcpPort | undefined;
  #turn: { server: TurnServer; ports: TurnPorts } | undefined;

  /** Takes the UDP port. Rejects with the system's error. */
  static async open(options: EntranceOptions): Promise<Entrance> {
    const demultiplexer = new Demultiplexer(options.drops, options.log);
    demultiplexer.onHopDatagram = options.onHopDatagram;
    const openUdp = (port: number): Promise<UdpPort> =>
      UdpPort.open({
        port,
        extraAddresses: options.publicAddresses,
        openSocket: (local) => options.kernel.openSocket(local),
        onDatagram: (datagram, remote, socket) => demultiplexer.receive(datagram, remote, socket),
      });
    if (options.port !== 0) return new Entrance(options, demultiplexer, await openUdp(options.port));
    const { udp, tcp } = await openPortPair(0, openUdp, (port) => openTcp(port, demultiplexer, options));
    return new Entrance(options, demultiplexer, udp, tcp);
  }

  private constructor(options: EntranceOptions, demultiplexer: Demultiplexer, udp: UdpPort, tcp?: TcpPort) {
    this.#options = options;
    this.demultiplexer = demultiplexer;
    this.#udp = udp;
    this.#tcp = tcp;
  }

  /**
   * Takes the TCP port and TURN's. It is for when the relay has its other ports, so that none of those is lost to a port
   * that it can do without. Rejects with a `ListenError`.
   */
  async widen(turn: TurnOptions, tls: TlsIdentity | undefined): Promise<void> {
    const { demultiplexer } = this;
    const { kernel, sessions, publicAddresses, drops, log } = this.#options;
    const port = this.#udp.number;
    this.#tcp ??= await openTcp(port, demultiplexer, this.#options).catch((error: Error) => {
      log.warn({ cause: error.message }, 'the relay does without WebRTC over TCP; choose another --webrtc-port');
      return undefined;
    });
    if (turn.listeners.length === 0) return;
    const addresses = (): readonly string[] => this.candidates().addresses;
    const hasSession = (id: string): boolean => sessions.all.has(id);
    const server = new TurnServer({ demultiplexer, port, addresses, hasSession, kernel, drops, log });
    try {
      const ports = await TurnPorts.open(server, { ...turn, tls, publicAddresses, kernel, drops, log });
      this.#turn = { server, ports };
    } catch (error) {
      server.close();
      throw error;
    }
  }

  /** Those on UDP. */
  candidates(): LocalCandidates {
    const { publicAddresses, advertiseLoopback, outsideAddress } = this.#options;
    const port = this.#udp.number;
    if (publicAddresses.length > 0) return { addresses: publicAddresses, port };
    const own = withOutside(outsideAddress?.(), reachableAddresses()).slice(0, MAX_ADVERTISED_ADDRESSES - 1);
    return { addresses: advertiseLoopback || own.length === 0 ? [...own, '127.0.0.1'] : own, port };
  }

  /** Throws a `Refusal` if the session would have none. */
  waysFor(sessionId: string, request = USUAL_WAYS): SessionWays {
    const urls = wantsTurn(request.transport) ? this.#turnUrls() : [];
    const turn = this.#turn && urls.length > 0 ? { urls, ...this.#turn.server.issueLogin(sessionId) } : undefined;
    const { ways, protocols } = chooseWays(request, { tcp: this.#tcp !== undefined, turn: turn !== undefined });
    return {
      demultiplexer: this.demultiplexer.only(ways),
      candidates: () => ({ ...this.candidates(), protocols }),
      turn,
    };
  }

  report(): Pick<RelayReport, 'webrtcTcp' | 'turn' | 'socketBufferBytes'> {
    const urls = this.#turnUrls();
    return {
      webrtcTcp: this.#tcp !== undefined,
      turn: this.#turn && urls.length > 0 ? { urls, allocations: this.#turn.server.allocations } : undefined,
      socketBufferBytes: this.#udp.bufferBytes,
    };
  }

  renewTls(tls: TlsIdentity): void {
    this.#turn?.ports.renewTls(tls);
  }

  /** For when its sessions have ended. */
  close(): void {
    for (const part of [this.#turn?.server, this.#turn?.ports, this.#tcp, this.#udp]) part?.close();
  }

  #turnUrls(): string[] {
    return this.#turn?.ports.urlsAt(this.candidates().addresses[0] ?? '') ?? [];
  }
}

function openTcp(port: number, demultiplexer: Demultiplexer, { kernel, drops }: EntranceOptions): Promise<TcpPort> {
  return TcpPort.open({
    port,
    drops,
    openListener: kernel.openListener,
    onSocket: (socket, onAdmitted) => acceptIceTcp(socket, onAdmitted, demultiplexer, drops),
  });
}
