export type CandidateProtocol = 'udp' | 'tcp';

/** Where a relay takes checks. */
export interface LocalCandidates {
  /** Best first. */
  readonly addresses: readonly string[];
  readonly port: number;
  /** UDP first, since FFmpeg tries only the first candidate. By default, UDP alone. */
  readonly protocols?: readonly CandidateProtocol[];
}

/**
 * The preferences of host candidates (RFC 8445 §5.1.2.1). TCP's type comes below UDP's and above a relayed one, and its
 * local preference starts with 4 for passive (RFC 6544 §4.2).
 */
const KINDS = {
  udp: { typePreference: 126, localPreference: 65_535, ending: '' },
  tcp: { typePreference: 90, localPreference: 4 * 2 ** 13 + 8_191, ending: ' tcptype passive' },
} as const;

export function candidateLines({ addresses, port, protocols = ['udp'] }: LocalCandidates): string[] {
  const lines = protocols.flatMap((protocol, place) =>
    addresses.map((address, rank) => {
      const { typePreference, localPreference, ending } = KINDS[protocol];
      const foundation = place * addresses.length + rank + 1;
      const priority = typePreference * 2 ** 24 + (localPreference - rank) * 2 ** 8 + 255;
      return `a=candidate:${foundation} 1 ${protocol} ${priority} ${address} ${port} typ host${ending}`;
    }),
  );
  return [...lines, 'a=end-of-candidates'];
}
