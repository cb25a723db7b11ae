import type { RemoteInfo } from 'node:dgram';
import type { Action } from '../../../shared/grant.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { SendKernel } from '../../kernel/send-kernel.ts';
import { hostAndPort, isEveryAddress } from '../../net/addresses.ts';
import { nowMs } from '../../net/clock.ts';
import { reasonFor } from '../../net/failure.ts';
import { UdpPort } from '../../net/udp-port.ts';
import { resolveHost, type UdpSocket } from '../../net/udp-socket.ts';
import { MalformedError } from '../../protocols/malformed.ts';
import { SrtConnection } from '../../protocols/srt/connection.ts';
import { SrtListener, type SrtRequest } from '../../protocols/srt/listener.ts';
import { REJECTION } from '../../protocols/srt/rejection.ts';
import type { Admitted, Connection, Server, ServerOptions } from '../connection.ts';
import { MediaLink } from './media-link.ts';
import { rejectionCodeFor, whyNotAccepted } from './rejections.ts';
import { Ticker } from './ticker.ts';

export interface SrtServerOptions extends ServerOptions {
  /** For a stream id that does not say whether to publish or to play. */
  readonly defaultAction: Action;
  readonly kernel: SendKernel;
}

/** Listens for SRT callers, who publish or play MPEG-TS. */
export class SrtServer implements Server {
  readonly #options: SrtServerOptions;
  /** One for each address, so that a caller is answered from the one that it called. */
  readonly #listeners = new Map<UdpSocket, SrtListener>();
  readonly #links = new Set<MediaLink>();
  readonly #ticker = new Ticker();
  #port: UdpPort | undefined;

  /** Rejects with the system's error if the port is taken or forbidden. */
  static async open(options: SrtServerOptions): Promise<SrtServer> {
    const { host, port } = options;
    const server = new SrtServer(options);
    server.#port = await UdpPort.open({
      port,
      host: host === undefined || isEveryAddress(host) ? undefined : await resolveHost(host),
      extraAddresses: [],
      openSocket: (local) => options.kernel.openSocket(local),
      onDatagram: (datagram, remote, socket) => server.#receive(datagram, remote, socket),
    });
    return server;
  }

  private constructor(options: SrtServerOptions) {
    this.#options = options;
  }

  get port(): number {
    return this.#port?.number ?? 0;
  }

  close(): void {
    for (const link of this.#links) link.release();
    this.#port?.close();
  }

  #receive(datagram: Buffer, remote: RemoteInfo, socket: UdpSocket): void {
    try {
      (this.#listeners.get(socket) ?? this.#listenOn(socket)).receive(datagram, remote, nowMs());
    } catch (error) {
      this.#options.drops.count('malformed-srt');
      if (!(error instanceof MalformedError)) this.#options.log.error({ err: error }, 'an SRT packet failed');
    }
  }

  #listenOn(socket: UdpSocket): SrtListener {
    const { drops, log } = this.#options;
    const listener = new SrtListener({
      onDatagram: (datagram, peer) => void socket.send(datagram, peer),
      onRequest: (request) => void this.#answer(request, socket),
      onRefused({ address, port }, detail) {
        drops.count('srt-unsupported');
        log.debug({ remoteAddress: hostAndPort(address, port), detail }, 'SRT caller refused');
      },
    });
    this.#listeners.set(socket, listener);
    return listener;
  }

  async #answer(request: SrtRequest, socket: UdpSocket): Promise<void> {
    const { gate, defaultAction, kernel, drops, log } = this.#options;
    const { peer, streamId } = request;
    const send = kernel.routeTo({ ...peer, socket });
    let seat: Admitted | undefined;
    const link = new MediaLink({
      seat: { close: (reason) => seat?.close(reason) },
      ticker: this.#ticker,
      send: (datagrams) => drops.count('send-failed', send(datagrams)),
      onReleased: () => {
        this.#links.delete(link);
        request.reject(REJECTION.closing);
      },
    });
    this.#links.add(link);
    const connection: Connection = {
      remoteAddress: hostAndPort(peer.address, peer.port),
      get heardAtMs() {
        return link.heardAtMs;
      },
      statistics: () => link.statistics(),
      close: (reason) => link.close(reason),
    };
    try {
      const wish = { form: 'srt', action: defaultAction, streamId } as const;
      seat = await gate.admit(wish, { ...peer, localPort: this.port }, connection);
      accept(request, seat, link);
    } catch (error) {
      if (!(error instanceof Refusal)) log.error({ err: error }, 'an SRT caller could not be admitted');
      request.reject(rejectionCodeFor(error));
      seat?.close(reasonFor(error));
      link.release();
    }
  }
}

/** The passphrase is checked before the seat is taken up, so that a caller without it starts nothing and displaces nobody. */
function accept(request: SrtRequest, seat: Admitted, link: MediaLink): void {
  const options = seat.srt ?? {};
  const rejection = request.check(options, nowMs());
  if (!rejection) link[seat.action](seat);
  const outcome = rejection ?? request.accept(options, link.events, nowMs());
  if (outcome instanceof SrtConnection) link.start(outcome);
  else seat.close(whyNotAccepted(outcome));
}
