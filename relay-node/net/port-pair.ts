import type { TcpPort } from './tcp-port.ts';
import type { UdpPort } from './udp-port.ts';

const FREE_PORT_ATTEMPTS = 10;

export interface PortPair {
  readonly udp: UdpPort;
  readonly tcp: TcpPort;
  close(): void;
}

/** One number for UDP and TCP; 0 picks one that is free for both. Rejects with the system's error, and then holds neither. */
export async function openPortPair(
  port: number,
  openUdp: (port: number) => Promise<UdpPort>,
  openTcp: (port: number) => Promise<TcpPort>,
): Promise<PortPair> {
  for (let attempt = 1; ; attempt++) {
    const udp = await openUdp(port);
    try {
      const tcp = await openTcp(udp.number);
      const close = (): void => {
        udp.close();
        tcp.close();
      };
      return { udp, tcp, close };
    } catch (error) {
      udp.close();
      if (port !== 0 || attempt === FREE_PORT_ATTEMPTS) throw error;
    }
  }
}
