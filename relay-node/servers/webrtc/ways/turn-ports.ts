import type { Logger } from 'pino';
import type { SendKernel } from '../../../kernel/send-kernel.ts';
import { openAll } from '../../../listen-error.ts';
import { hostAndPort } from '../../../net/addresses.ts';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { openPortPair } from '../../../net/port-pair.ts';
import { TcpPort, type TlsIdentity } from '../../../net/tcp-port.ts';
import { UdpPort } from '../../../net/udp-port.ts';
import type { TurnListener, TurnOptions } from '../../../options.ts';
import type { TurnServer } from './turn-server.ts';

export interface TurnPortsOptions extends TurnOptions {
  readonly kernel: SendKernel;
  readonly tls: TlsIdentity | undefined;
  readonly publicAddresses: readonly string[];
  readonly drops: DropCounter;
  readonly log: Logger;
}

interface Opened {
  /** Absent for TLS. */
  readonly udp?: UdpPort;
  readonly tcp: TcpPort;
  close(): void;
}

/** Where the TURN server listens: on every address, as WebRTC does. */
export class TurnPorts {
  readonly #opened: readonly Opened[];
  readonly #hostName: string;

  /** Rejects with a `ListenError`, and then holds no port. */
  static async open(server: TurnServer, options: TurnPortsOptions): Promise<TurnPorts> {
    const opened = await openAll(options.listeners, (listener) => listen(listener, server, options), options.log);
    return new TurnPorts([...opened.values()], options.hostName ?? '');
  }

  private constructor(opened: readonly Opened[], hostName: string) {
    this.#opened = opened;
    this.#hostName = hostName;
  }

  /** UDP comes first, since OBS reads only one URL. */
  urlsAt(address: string): string[] {
    const { plain = [], secure = [] } = Object.groupBy(this.#opened, ({ udp }) => (udp ? 'plain' : 'secure'));
    return [
      ...plain.map(({ tcp }) => `turn:${hostAndPort(address, tcp.number)}?transport=udp`),
      ...plain.map(({ tcp }) => `turn:${hostAndPort(address, tcp.number)}?transport=tcp`),
      ...secure.map(({ tcp }) => `turns:${hostAndPort(this.#hostName, tcp.number)}?transport=tcp`),
    ];
  }

  renewTls(tls: TlsIdentity): void {
    for (const { udp, tcp } of this.#opened) if (!udp) tcp.renewTls(tls);
  }

  close(): void {
    for (const opened of this.#opened) opened.close();
  }
}

async function listen(
  { protocol, port }: TurnListener,
  server: TurnServer,
  options: TurnPortsOptions,
): Promise<Opened> {
  const { kernel, drops, publicAddresses } = options;
  const { openListener } = kernel;
  const [way, tls] = protocol === 'turns' ? (['turn-tls', options.tls] as const) : (['turn-tcp'] as const);
  const openTcp = (number: number): Promise<TcpPort> =>
    TcpPort.open({
      port: number,
      tls,
      drops,
      openListener,
      onSocket: (socket, admit) => server.accept(socket, admit, way),
    });
  if (protocol === 'turns') {
    const tcp = await openTcp(port);
    return { tcp, close: () => tcp.close() };
  }
  const openUdp = (number: number): Promise<UdpPort> =>
    UdpPort.open({
      port: number,
      extraAddresses: publicAddresses,
      openSocket: (local) => kernel.openSocket(local),
      onDatagram: (datagram, remote, socket) => server.receiveDatagram(datagram, remote, socket),
    });
  return openPortPair(port, openUdp, openTcp);
}
