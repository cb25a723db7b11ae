// The attributes that carry an address and a port, masked (RFC 8489 §14.2).
import { SocketAddress } from 'node:net';
import { addressBytes } from '../../net/addresses.ts';
import type { Endpoint } from '../../net/udp-socket.ts';
import { MalformedError } from '../malformed.ts';
import { xorAddress } from './message.ts';

const BYTES_BY_FAMILY: Record<number, number> = { 1: 4, 2: 16 };

export function writeEndpoint({ address, port }: Endpoint, transactionId: Buffer): Buffer {
  return xorAddress(addressBytes(address), port, transactionId);
}

/** In the spelling that sockets report. Throws `MalformedError`, as it does for an attribute that is missing. */
export function readEndpoint(value: Buffer | undefined, transactionId: Buffer): Endpoint {
  if (!value || value.length - 4 !== BYTES_BY_FAMILY[value[1] ?? 0]) throw new MalformedError('no STUN address');
  // The mask undoes itself.
  const plain = xorAddress(value.subarray(4), value.readUInt16BE(2), transactionId);
  const [bytes, port] = [plain.subarray(4), plain.readUInt16BE(2)];
  if (bytes.length === 4) return { address: bytes.join('.'), port };
  const written = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return { address: new SocketAddress({ address: written, family: 'ipv6' }).address, port };
}
