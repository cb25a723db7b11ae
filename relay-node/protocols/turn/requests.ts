// What TURN's requests ask for, and whether a server with one peer can grant it (RFC 8656 §7, §10, §12).
import { isIPv6, SocketAddress } from 'node:net';
import type { Endpoint } from '../../net/udp-socket.ts';
import { ByteReader, EMPTY, uint } from '../bytes.ts';
import type { LocalCandidates } from '../sdp/candidates.ts';
import { readEndpoint } from '../stun/address.ts';
import { ATTRIBUTE, type ReceivedStun } from '../stun/message.ts';
import type { Allocation } from './allocation.ts';
import { isChannelNumber, TURN_ATTRIBUTE, UDP_PROTOCOL, type Verdict } from './message.ts';

const [IPV4, IPV6] = [1, 2];
const RESERVE_NEXT_PORT = 0x80;
const FIRST_OPTIONAL_ATTRIBUTE = 0x8000;
const KNOWN_ATTRIBUTES = new Set<number>([ATTRIBUTE.username, ...Object.values(TURN_ATTRIBUTE)]);

/** Nothing if every attribute that must be understood is. */
export function objectToUnknown({ attributes }: ReceivedStun): Verdict | undefined {
  const unknown = [...attributes.keys()].filter(
    (type) => type < FIRST_OPTIONAL_ATTRIBUTE && !KNOWN_ATTRIBUTES.has(type),
  );
  if (unknown.length === 0) return undefined;
  const listed = Buffer.concat(unknown.map((type) => uint(2, type)));
  return { error: 420, attributes: [[TURN_ATTRIBUTE.unknownAttributes, listed]] };
}

/** Browsers name no family, so they get IPv6 where there is nothing else. */
export function chooseRelayedAddress({ attributes }: ReceivedStun, { addresses }: LocalCandidates): string | Verdict {
  const firstByteOf = (type: number): number | undefined => attributes.get(type)?.[0];
  const transport = firstByteOf(TURN_ATTRIBUTE.requestedTransport);
  if (transport !== UDP_PROTOCOL) return { error: transport === undefined ? 400 : 442 };
  const reserves = (firstByteOf(TURN_ATTRIBUTE.evenPort) ?? 0) & RESERVE_NEXT_PORT;
  if (reserves || attributes.has(TURN_ATTRIBUTE.reservationToken)) return { error: 508 };
  const family = firstByteOf(TURN_ATTRIBUTE.requestedAddressFamily);
  const fitting = addresses.find((address) => (isIPv6(address) ? IPV6 : IPV4) === (family ?? IPV4));
  return fitting ?? (family === undefined ? addresses[0] : undefined) ?? { error: 440 };
}

export function asksForRelease({ attributes }: ReceivedStun): boolean {
  const lifetime = attributes.get(TURN_ATTRIBUTE.lifetime);
  return lifetime !== undefined && new ByteReader(lifetime).uint(4) === 0;
}

/** A permission is for an address, whatever the port. Data for any other port than the relay's is dropped all the same. */
export function createPermission(
  request: ReceivedStun,
  allocation: Allocation,
  own: LocalCandidates,
  nowMs: number,
): Verdict {
  const peers = request.every(TURN_ATTRIBUTE.xorPeerAddress).map((value) => readEndpoint(value, request.transactionId));
  if (peers.length === 0) return { error: 400 };
  if (!peers.every(({ address }) => isAmong(address, own))) return { error: 403 };
  for (const { address } of peers) allocation.permit(address, nowMs);
  return {};
}

export function bindChannel(
  request: ReceivedStun,
  allocation: Allocation,
  own: LocalCandidates,
  nowMs: number,
): Verdict {
  const number = new ByteReader(request.attributes.get(TURN_ATTRIBUTE.channelNumber) ?? EMPTY).uint(2);
  const { address, port } = peerOf(request);
  if (!isChannelNumber(number)) return { error: 400 };
  if (port !== own.port || !isAmong(address, own)) return { error: 403 };
  return allocation.bind(number, address, nowMs) ? {} : { error: 400 };
}

export function peerOf({ attributes, transactionId }: ReceivedStun): Endpoint {
  return readEndpoint(attributes.get(TURN_ATTRIBUTE.xorPeerAddress), transactionId);
}

/** An address of IPv6 is advertised as the operator spelt it. */
function isAmong(address: string, { addresses }: LocalCandidates): boolean {
  return addresses.some(
    (own) => address === (isIPv6(own) ? new SocketAddress({ address: own, family: 'ipv6' }).address : own),
  );
}
