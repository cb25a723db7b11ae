// The Transport header (RFC 2326 §12.39). `destination` and `source` are never read: media goes only to the address at
// the other end of the control connection, so that no peer can aim it at a third party.

export type LowerTransport = 'tcp' | 'udp';

/** Two ports, or two interleaved channels. */
export interface Pair {
  readonly rtp: number;
  readonly rtcp: number;
}

/** Unicast RTP. */
export interface Transport {
  readonly lower: LowerTransport;
  readonly interleaved?: Pair | undefined;
  readonly clientPorts?: Pair | undefined;
  readonly serverPorts?: Pair | undefined;
  readonly record?: boolean;
}

/** How one track's packets travel, as agreed. Some cameras do not name their ports. */
export type Route =
  | { readonly lower: 'tcp'; readonly channels: Pair }
  | { readonly lower: 'udp'; readonly localPorts: Pair; readonly peerPorts: Pair | undefined };

/** Later ones are ignored. */
const MAX_TRANSPORTS = 8;
const MAX_CHANNEL = 255;
const MAX_PORT = 65_535;

/** In the peer's order of preference, without multicast and without profiles other than plain RTP. */
export function parseTransports(header: string): Transport[] {
  return header
    .toLowerCase()
    .split(',', MAX_TRANSPORTS)
    .flatMap((specification) => {
      const parts = specification.split(';').map((part) => part.trim());
      const profile = parts.find((part) => /^rtp\/avpf?(\/(tcp|udp))?$/.test(part));
      if (!profile || parts.includes('multicast')) return [];
      const parameter = (name: string): string => parts.find((part) => part.startsWith(`${name}=`)) ?? '';
      const interleaved = readPair(parameter('interleaved'), 0, MAX_CHANNEL);
      const clientPorts = readPair(parameter('client_port'), 1, MAX_PORT);
      return {
        // Some cameras leave "/TCP" out of their answer.
        lower: profile.endsWith('/tcp') || (interleaved && !clientPorts) ? 'tcp' : 'udp',
        interleaved,
        clientPorts,
        serverPorts: readPair(parameter('server_port'), 1, MAX_PORT),
        record: /record|receive/.test(parameter('mode')),
      };
    });
}

export function serializeTransport({ lower, interleaved, clientPorts, serverPorts, record }: Transport): string {
  const pairs = Object.entries({ interleaved, client_port: clientPorts, server_port: serverPorts });
  return [
    lower === 'tcp' ? 'RTP/AVP/TCP' : 'RTP/AVP',
    'unicast',
    ...pairs.flatMap(([name, pair]) => (pair ? `${name}=${pair.rtp}-${pair.rtcp}` : [])),
    // Playing is the default, and some servers fail when it is named.
    ...(record ? ['mode=record'] : []),
  ].join(';');
}

function readPair(parameter: string, lowest: number, highest: number): Pair | undefined {
  const [, first, second] = /=(\d{1,5})(?:-(\d{1,5}))?$/.exec(parameter) ?? [];
  const rtp = Number(first);
  const rtcp = second === undefined || Number(second) === rtp ? rtp + 1 : Number(second);
  return [rtp, rtcp].every((value) => value >= lowest && value <= highest) ? { rtp, rtcp } : undefined;
}
