// Asking a STUN server what address a request came from (RFC 8489 §6).
import { MalformedError } from '../malformed.ts';
import { readEndpoint } from './address.ts';
import { ATTRIBUTE, BINDING_REQUEST, BINDING_SUCCESS, parseStun, serializeStun } from './message.ts';

export function bindingRequest(transactionId: Buffer): Buffer {
  return serializeStun({ type: BINDING_REQUEST, transactionId, attributes: new Map() });
}

/** Throws `MalformedError` for anything but the answer to that request. */
export function readMappedAddress(datagram: Buffer, transactionId: Buffer): string {
  const message = parseStun(datagram);
  const isAnswer = message.type === BINDING_SUCCESS && message.transactionId.equals(transactionId);
  if (!isAnswer) throw new MalformedError('not the STUN answer');
  return readEndpoint(message.attributes.get(ATTRIBUTE.xorMappedAddress), transactionId).address;
}
